package forward

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
)

// A portPool hands out pairs of bound ports on each local address.
type portPool struct {
	ranges map[netip.Addr]*portRange

	mu sync.RWMutex
	// reached holds the ranges that an address, local or advertised, leads to.
	reached map[netip.Addr][]*portRange
}

// A portRange is the pairs of one address, each known by its even port.
type portRange struct {
	first  uint16
	owners []atomic.Pointer[leg] // by pair, from first

	mu   sync.Mutex
	free []uint16 // those freed last are at the end
}

func newPortPool(addrs []netip.Addr, minPort, maxPort uint16) (*portPool, error) {
	first := int(minPort) + int(minPort)%2
	pairs := (int(maxPort) + 1 - first) / 2
	if minPort == 0 || pairs < 2 {
		return nil, fmt.Errorf("media ports %d-%d cannot carry a call, which needs two even ports above 0 and the one after each", minPort, maxPort)
	}
	if len(addrs) == 0 {
		return nil, errors.New("no media address is given")
	}
	p := &portPool{ranges: map[netip.Addr]*portRange{}, reached: map[netip.Addr][]*portRange{}}
	for _, addr := range addrs {
		addr = addr.Unmap()
		if err := checkLocal(addr); err != nil {
			return nil, err
		}
		r := &portRange{first: uint16(first), owners: make([]atomic.Pointer[leg], pairs)}
		for _, pair := range rand.Perm(pairs) {
			r.free = append(r.free, uint16(first+2*pair))
		}
		p.ranges[addr], p.reached[addr] = r, []*portRange{r}
	}
	return p, nil
}

func checkLocal(addr netip.Addr) error {
	if !addr.IsGlobalUnicast() && !addr.IsLoopback() {
		return fmt.Errorf("%v cannot be a media address: give one that peers can send to", addr)
	}
	s, err := listen(netip.AddrPortFrom(addr, 0))
	if errors.Is(err, syscall.EADDRNOTAVAIL) {
		return fmt.Errorf("media address %v is not on this host: give one that is, and advertise the public one if there is a NAT", addr)
	} else if err != nil {
		return fmt.Errorf("media address %v: %w", addr, err)
	}
	s.close()
	return nil
}

// take binds the pair that is wanted or, if its port is 0, a random one, passing
// over those of which another program holds a port.
func (p *portPool) take(wanted netip.AddrPort, owner *leg) (local netip.AddrPort, pair [2]socket, err error) {
	addr := wanted.Addr()
	r := p.ranges[addr]
	if r == nil {
		return local, pair, errors.New("not one of the media addresses")
	}
	if wanted.Port() != 0 {
		return r.takeAgain(wanted, owner)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	var failed []uint16
	defer func() { r.free = append(r.free, failed...) }()
	for len(r.free) > 0 {
		candidate := netip.AddrPortFrom(addr, r.draw())
		if pair, err = listenPair(candidate); err == nil {
			r.owner(candidate.Port()).Store(owner)
			return candidate, pair, nil
		}
		failed = append(failed, candidate.Port())
		if errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) {
			return local, pair, fmt.Errorf("%w: %w; raise the limit on open files", ErrNoPorts, err)
		} else if !errors.Is(err, syscall.EADDRINUSE) {
			return local, pair, err
		}
	}
	return local, pair, ErrNoPorts
}

// takeAgain binds the pair that a call had before a restart. It holds no lock
// for that, as every processor is resuming calls.
func (r *portRange) takeAgain(wanted netip.AddrPort, owner *leg) (local netip.AddrPort, pair [2]socket, err error) {
	if !r.withdraw(wanted.Port()) {
		return local, pair, fmt.Errorf("%w: port %d is taken, or outside the range", ErrNoPorts, wanted.Port())
	}
	if pair, err = listenPair(wanted); err != nil {
		r.putBack(wanted.Port())
		return local, pair, fmt.Errorf("%w: port %d: %w", ErrNoPorts, wanted.Port(), err)
	}
	r.owner(wanted.Port()).Store(owner)
	return wanted, pair, nil
}

// withdraw removes a port from the free ones, and reports whether it was among them.
func (r *portRange) withdraw(port uint16) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.Index(r.free, port)
	if i >= 0 {
		r.free[i] = r.free[0]
		r.free = r.free[1:]
	}
	return i >= 0
}

func (r *portRange) putBack(port uint16) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.free = append(r.free, port)
}

// draw removes a port from the older half of the free ones, so that late
// packets of one call do not reach the next.
func (r *portRange) draw() uint16 {
	i := rand.IntN((len(r.free) + 1) / 2)
	port := r.free[i]
	r.free[i] = r.free[0]
	r.free = r.free[1:]
	return port
}

// owner returns where the leg that holds a port is noted; nil if it is out of range.
func (r *portRange) owner(port uint16) *atomic.Pointer[leg] {
	if pair := int(port-r.first) / 2; port >= r.first && pair < len(r.owners) {
		return &r.owners[pair]
	}
	return nil
}

func (p *portPool) release(local netip.AddrPort, pair [2]socket) {
	r := p.ranges[local.Addr()]
	r.owner(local.Port()).Store(nil)
	pair[rtpChannel].close()
	pair[rtcpChannel].close()
	r.putBack(local.Port())
}

// alias notes that what is sent to advertised arrives at local.
func (p *portPool) alias(advertised, local netip.Addr) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if r := p.ranges[local]; !slices.Contains(p.reached[advertised], r) {
		p.reached[advertised] = append(p.reached[advertised], r)
	}
}

// owner returns the leg whose port an address leads to, or nil.
func (p *portPool) owner(to netip.AddrPort) *leg {
	for _, r := range p.behind(to.Addr()) {
		if noted := r.owner(to.Port()); noted != nil {
			if g := noted.Load(); g != nil {
				return g
			}
		}
	}
	return nil
}

// behind returns the ranges that an address leads to; none if it is not ours.
func (p *portPool) behind(addr netip.Addr) []*portRange {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.reached[addr]
}
