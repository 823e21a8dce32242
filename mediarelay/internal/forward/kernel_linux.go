package forward

import (
	"errors"
	"maps"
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
	// maxLogged bounds the causes of detours that are remembered as logged.
	maxLogged = 64
)

// kernelForwarder gives the legs of a forwarder shortcuts through eBPF.
type kernelForwarder struct {
	*forwarder
	program    *fastpath.Program
	routes     *fib.Table
	entrances  entrances
	collectors map[*loop]*collector
	lastFlow   atomic.Uint32

	// logged holds the causes of detours that the log has told of.
	logged   map[string]bool
	loggedMu sync.Mutex

	// stopAttaching returns once nothing more will be attached or pinned.
	stopAttaching       func()
	done                chan struct{}
	watching            sync.WaitGroup
	releasing           sync.Once
	warning, pinWarning sync.Once
}

// NewKernel returns a Forwarder that relays RTP from known sources in the kernel, and the
// rest through sockets. Its error says why the kernel cannot be used, and what
// would mend that.
func NewKernel(c Config) (Forwarder, error) {
	f, err := newForwarder(c)
	if err != nil {
		return nil, err
	}
	k := &kernelForwarder{forwarder: f, done: make(chan struct{}), logged: map[string]bool{}, stopAttaching: func() {}}
	k.entrances = entrances{stale: make(chan struct{}, 1), byIndex: map[int]entrance{}}
	if err := k.load(c.Lease); err != nil {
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
	var attaching sync.WaitGroup
	stop := make(chan struct{})
	attaching.Go(func() { k.followInterfaces(stop) })
	k.stopAttaching = sync.OnceFunc(func() {
		close(stop)
		attaching.Wait()
	})
	return k, nil
}

func (k *kernelForwarder) load(lease time.Duration) (err error) {
	if !slices.ContainsFunc(slices.Collect(maps.Keys(k.ports.ranges)), netip.Addr.IsGlobalUnicast) {
		return errors.New("every media address is a loopback address, and the kernel forwarder takes only what arrives by Ethernet")
	}
	var ranges []fastpath.Range
	for addr, r := range k.ports.ranges {
		ranges = append(ranges, fastpath.Range{First: netip.AddrPortFrom(addr, r.first), Pairs: len(r.owners)})
	}
	if k.program, err = fastpath.Load(ranges, len(k.loops)); err != nil {
		return err
	}
	if err := k.program.Renew(lease); err != nil {
		return err
	}
	if k.routes, err = fib.Open(int(k.stamping), expedited); err != nil {
		return err
	}
	return k.attachAtStart()
}

func (k *kernelForwarder) pin() {
	if k.pinFolder == "" {
		return
	}
	if err := k.program.Pin(k.pinFolder); err != nil {
		k.pinWarning.Do(func() {
			k.log.Warn("the eBPF program cannot be pinned, so RTP will stop while the process is down", "error", err)
		})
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

func (k *kernelForwarder) followRoutes() {
	for k.routes.AwaitChange() {
		k.entrances.refresh()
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

// logDetour tells once of each thing in the host's network that keeps flows from the kernel.
func (k *kernelForwarder) logDetour(d Detour, g *leg) {
	if d.Cause == "" || d.ByDesign {
		return
	}
	k.loggedMu.Lock()
	defer k.loggedMu.Unlock()
	if k.logged[d.Cause] {
		return
	}
	if len(k.logged) == maxLogged {
		clear(k.logged)
	}
	k.logged[d.Cause] = true
	k.log.Warn("media goes through the sockets, not the kernel; more with this cause is not logged", "cause", d.Cause,
		"from", g.latches[rtpChannel].mediaSource(), "to", g.other().route(rtpChannel).to)
}

func (k *kernelForwarder) Paths() Paths {
	p := k.forwarder.Paths()
	p.Interfaces = k.entrances.attached()
	return p
}

func (k *kernelForwarder) Restored() { k.warn(k.program.DetachOthers(k.pinFolder)) }

func (k *kernelForwarder) Suspend() error {
	k.stopAttaching()
	return errors.Join(k.forwarder.Suspend(), k.release())
}

func (k *kernelForwarder) Close() error {
	k.stopAttaching()
	return errors.Join(k.forwarder.Close(), k.release())
}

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
