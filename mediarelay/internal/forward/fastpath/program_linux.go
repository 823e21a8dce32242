package fastpath

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// A Program is the eBPF program, loaded, with its maps.
type Program struct {
	objects relayObjects
	ranges  map[netip.Addr]relayRange
	pairs   []relayPair // mapped from the kernel
	rings   []*Ring
	home    netns.NsHandle
	// owned is all that Close releases but the links, oldest first.
	owned []io.Closer

	mu    sync.Mutex
	links map[int]link.Link // by interface
}

// A Range is so many pairs of ports on a local address, from an even port on.
type Range struct {
	First netip.AddrPort
	Pairs int
}

// Load loads the program, with room for a flow on each pair and with so many rings.
// It forwards nothing until it is attached and has a lease.
func Load(ranges []Range, rings int) (*Program, error) {
	p := &Program{ranges: map[netip.Addr]relayRange{}, links: map[int]link.Link{}}
	if err := p.load(ranges, rings); err != nil {
		return nil, errors.Join(explain("loading the eBPF program", err), p.Close())
	}
	return p, nil
}

func (p *Program) load(ranges []Range, rings int) error {
	spec, err := loadRelay()
	if err != nil {
		return err
	}
	if p.home, err = netns.Get(); err != nil {
		return fmt.Errorf("finding the network namespace: %w", err)
	}
	p.owned = append(p.owned, &p.home)
	var slots uint32
	for _, r := range ranges {
		p.ranges[r.First.Addr()] = relayRange{FirstPort: uint32(r.First.Port()), FirstSlot: slots, Pairs: uint32(r.Pairs)}
		slots += uint32(r.Pairs)
	}
	spec.Maps[relayMapRanges].MaxEntries = uint32(len(ranges))
	spec.Maps[relayMapPairs].MaxEntries = slots
	spec.Maps[relayMapRings].MaxEntries = uint32(rings)
	ringSpec := spec.Maps[relayMapRings].InnerMap
	ringSpec.MaxEntries = RingBytes
	first := ranges[0].First.Addr()
	if err := errors.Join(spec.Variables[relayVarFirstAddress].Set(first.As16()), spec.Variables[relayVarFirstRange].Set(p.ranges[first])); err != nil {
		return err
	}
	if err := spec.LoadAndAssign(&p.objects, nil); err != nil {
		return err
	}
	p.owned = append(p.owned, &p.objects)
	for addr, r := range p.ranges {
		if err := p.objects.Ranges.Put(addr.As16(), r); err != nil {
			return err
		}
	}
	pairs, err := p.share(p.objects.Pairs, 0, int(slots)*int(unsafe.Sizeof(relayPair{})), unix.PROT_READ|unix.PROT_WRITE)
	if err != nil {
		return err
	}
	p.pairs = unsafe.Slice((*relayPair)(unsafe.Pointer(&pairs[0])), slots)
	for index := range uint8(rings) {
		if err := p.addRing(index, ringSpec); err != nil {
			return err
		}
	}
	return nil
}

// A mapping is some of a map's memory.
type mapping []byte

func (m mapping) Close() error { return unix.Munmap(m) }

// share maps part of a map into this process, until the Program is closed.
func (p *Program) share(m *ebpf.Map, offset, size, protection int) (mapping, error) {
	memory, err := unix.Mmap(m.FD(), int64(offset), size, protection, unix.MAP_SHARED)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	p.owned = append(p.owned, mapping(memory))
	return memory, nil
}

// Rings returns the rings in which flows leave their observations.
func (p *Program) Rings() []*Ring { return p.rings }

// Renew lets the program act for so much longer.
func (p *Program) Renew(lease time.Duration) error {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_MONOTONIC, &now); err != nil {
		return err
	}
	return p.objects.Lease.Put(uint32(0), uint64(now.Nano()+lease.Nanoseconds()))
}

// Close lets go of the program, which detaches it unless it is pinned.
func (p *Program) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	var errs []error
	for _, attached := range p.links {
		errs = append(errs, attached.Close())
	}
	for _, c := range slices.Backward(p.owned) {
		errs = append(errs, c.Close())
	}
	p.owned, p.links = nil, nil
	return errors.Join(errs...)
}

func explain(doing string, err error) error {
	var refusal *ebpf.VerifierError
	switch {
	case errors.Is(err, ebpf.ErrNotSupported), errors.As(err, &refusal):
		return fmt.Errorf("%s needs Linux 6.6 or later, built with CONFIG_BPF_SYSCALL and CONFIG_NET_XGRESS: %w", doing, err)
	case errors.Is(err, os.ErrPermission):
		// Not wrapped: the library blames the locked-memory limit, which no longer applies.
		return fmt.Errorf("%s is not permitted: run as root, or with CAP_BPF and CAP_NET_ADMIN", doing)
	}
	return fmt.Errorf("%s: %w", doing, err)
}
