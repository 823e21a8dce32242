package forward

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fib"
)

const (
	// A pass over every link is followed by a rest of restFactor times its length, for the
	// sake of hosts whose routes keep changing. The rest is bounded because a flow that
	// loses its route in that time is dropped uncounted.
	restFactor  = 50
	longestRest = 250 * time.Millisecond
	// renewals is how often a lease is renewed within its length.
	renewals = 30
)

// kernelForwarder gives the legs of a forwarder shortcuts through eBPF.
type kernelForwarder struct {
	*forwarder
	program *fastpath.Program
	routes  *fib.Table
	// served holds the media addresses whose interfaces run the program.
	served     map[netip.Addr]bool
	collectors map[*loop]*collector
	lastFlow   atomic.Uint32

	done      chan struct{}
	watching  sync.WaitGroup
	releasing sync.Once
	warning   sync.Once
}

// NewKernel returns a Forwarder that relays latched RTP in the kernel, and the
// rest through sockets. Its error says why the kernel cannot be used, and what
// would mend that.
func NewKernel(c Config) (Forwarder, error) {
	f, err := newForwarder(c)
	if err != nil {
		return nil, err
	}
	k := &kernelForwarder{forwarder: f, done: make(chan struct{})}
	if err := k.attach(c.Lease); err != nil {
		return nil, errors.Join(err, k.Suspend())
	}
	k.pin()
	k.collectors = map[*loop]*collector{}
	for i, lp := range f.loops {
		k.collectors[lp] = &collector{kernel: k, loop: lp, ring: k.program.Rings()[i]}
		lp.drain = k.collectors[lp].drain
	}
	f.newShortcut = k.newShortcut
	f.start(c)
	k.watching.Go(k.followRoutes)
	k.watching.Go(func() { k.keepLease(c.Lease) })
	return k, nil
}

func (k *kernelForwarder) attach(lease time.Duration) (err error) {
	if k.routes, err = fib.Open(); err != nil {
		return err
	}
	interfaces, err := k.findInterfaces()
	if err != nil {
		return err
	}
	if len(interfaces) == 0 {
		return errors.New("no media address is on an Ethernet interface, and the kernel forwarder attaches to no other kind, loopback included: use the address of one")
	}
	var ranges []fastpath.Range
	for addr := range k.served {
		r := k.ports.ranges[addr]
		ranges = append(ranges, fastpath.Range{First: netip.AddrPortFrom(addr, r.first), Pairs: len(r.owners)})
	}
	if k.program, err = fastpath.Load(ranges, len(k.loops)); err != nil {
		return err
	}
	if err := k.program.Renew(lease); err != nil {
		return err
	}
	for _, ifindex := range interfaces {
		if err := k.program.Attach(ifindex, k.pinFolder); err != nil {
			return err
		}
	}
	for addr := range k.ports.ranges {
		if !k.served[addr] {
			k.log.Info("media on this address is relayed in userspace, as it is not on an Ethernet interface", "address", addr)
		}
	}
	return nil
}

func (k *kernelForwarder) pin() {
	if k.pinFolder == "" {
		return
	}
	if err := k.program.Pin(k.pinFolder); err != nil {
		k.log.Warn("the eBPF program cannot be pinned, so RTP will stop while the process is down", "error", err)
	}
}

func (k *kernelForwarder) keepLease(lease time.Duration) {
	ticker := time.NewTicker(lease / renewals)
	defer ticker.Stop()
	for done := false; !done; {
		select {
		case <-k.done:
			done = true
		case <-ticker.C:
		}
		k.warn(k.program.Renew(lease))
	}
}

// findInterfaces returns the Ethernet interfaces that have a media address,
// and notes those addresses as served.
func (k *kernelForwarder) findInterfaces() (indices []int, err error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, fmt.Errorf("listing interfaces: %w", err)
	}
	k.served = map[netip.Addr]bool{}
	for _, candidate := range all {
		if !k.routes.IsEthernet(candidate.Index) {
			continue
		}
		assigned, err := candidate.Addrs()
		if err != nil {
			return nil, fmt.Errorf("listing the addresses of %s: %w", candidate.Name, err)
		}
		for _, a := range assigned {
			if prefix, err := netip.ParsePrefix(a.String()); err == nil && k.ports.ranges[prefix.Addr()] != nil {
				k.served[prefix.Addr()] = true
				indices = append(indices, candidate.Index)
			}
		}
	}
	return slices.Compact(indices), nil
}

func (k *kernelForwarder) followRoutes() {
	for k.routes.AwaitChange() {
		began := time.Now()
		for _, l := range k.openLinks() {
			l.mu.Lock()
			if !l.closed {
				l.updateShortcuts()
			}
			l.mu.Unlock()
		}
		select {
		case <-k.done:
		case <-time.After(min(restFactor*time.Since(began), longestRest)):
		}
	}
}

// warn logs the first fault only, for one is likely to recur with every call.
func (k *kernelForwarder) warn(err error) {
	if err != nil {
		k.warning.Do(func() { k.log.Error("the kernel forwarder met a fault; later ones are not logged", "error", err) })
	}
}

func (k *kernelForwarder) Restored() { k.warn(k.program.DetachOthers(k.pinFolder)) }

func (k *kernelForwarder) Suspend() error { return errors.Join(k.forwarder.Suspend(), k.release()) }

func (k *kernelForwarder) Close() error { return errors.Join(k.forwarder.Close(), k.release()) }

func (k *kernelForwarder) release() (err error) {
	k.releasing.Do(func() {
		close(k.done)
		if k.routes != nil {
			err = k.routes.Close()
		}
		k.watching.Wait()
		if k.program != nil {
			err = errors.Join(err, k.program.Close())
		}
	})
	return err
}
