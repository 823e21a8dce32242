package forward

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"
)

// maxLoops bounds the threads that read sockets and, in the kernel forwarder,
// the memory for their rings.
const maxLoops = 8

// forwarder is the userspace forwarder, and the base of the kernel one.
type forwarder struct {
	log                   *slog.Logger
	metrics               *metrics
	ports                 *portPool
	pinFolder             string
	mediaLimit, rtcpLimit limit
	loops                 []*loop
	// stamping keeps the kernel stamping arrivals. It starts to only some time
	// after the first socket asks, and stops when the last one closes.
	stamping socket
	// newShortcut is nil in the userspace forwarder.
	newShortcut func(*leg) shortcut

	running sync.WaitGroup
	closing sync.Once
	// suspended is set before the links close, if the kernel is to keep their flows.
	suspended atomic.Bool

	mu     sync.Mutex
	links  map[*Link]struct{} // nil once closed
	opened int
}

// NewUserspace returns a Forwarder that relays through ordinary sockets.
func NewUserspace(c Config) (Forwarder, error) {
	f, err := newForwarder(c)
	if err != nil {
		return nil, err
	}
	f.start(c)
	return f, nil
}

func newForwarder(c Config) (*forwarder, error) {
	ports, err := newPortPool(c.Addresses, c.MinPort, c.MaxPort)
	if err != nil {
		return nil, err
	}
	f := &forwarder{log: cmp.Or(c.Logger, slog.New(slog.DiscardHandler)), ports: ports, pinFolder: c.PinFolder, links: map[*Link]struct{}{}}
	if !c.Unlimited {
		f.mediaLimit, f.rtcpLimit = mediaLimit, rtcpLimit
	}
	if f.stamping, err = newSocket(c.Addresses[0].Unmap().Is6()); err != nil {
		return nil, err
	}
	for range min(runtime.GOMAXPROCS(0), maxLoops) {
		lp, err := newLoop()
		if err != nil {
			return nil, errors.Join(err, f.Suspend())
		}
		f.loops = append(f.loops, lp)
	}
	return f, nil
}

// start is the last step of making a forwarder, and cannot fail.
func (f *forwarder) start(c Config) {
	f.metrics = newMetrics(c.Metrics)
	for _, lp := range f.loops {
		f.running.Go(func() {
			if err := lp.run(); err != nil {
				f.log.Error("a media loop has stopped", "error", err)
			}
		})
	}
}

func (f *forwarder) Open(spec Spec, h Handler) (*Link, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.links == nil {
		return nil, errors.New("the forwarder is closed")
	}
	l := &Link{forwarder: f, loop: f.loops[f.opened%len(f.loops)], handler: h, call: spec.Call, onLatch: spec.OnLatch, onRefusal: spec.OnRefusal}
	f.opened++
	for _, side := range packet.Sides {
		l.legs[side].link, l.legs[side].side = l, side
	}
	for side, local := range spec.Local {
		if err := l.legs[side].open(unmap(local)); err != nil {
			l.release()
			return nil, fmt.Errorf("media on %v: %w", local.Addr(), err)
		}
	}
	if err := l.loop.add(l); err != nil {
		l.release()
		return nil, err
	}
	f.links[l] = struct{}{}
	return l, nil
}

func (f *forwarder) openLinks() []*Link {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Collect(maps.Keys(f.links))
}

func (f *forwarder) forget(l *Link) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.links, l)
}

// Restored has work to do even here: the process before may have used the kernel.
func (f *forwarder) Restored() {
	if err := fastpath.DetachAll(f.pinFolder); err != nil {
		f.log.Error("the eBPF program of the process before cannot be detached", "error", err)
	}
}

func (f *forwarder) Suspend() error { return f.stop(true) }

func (f *forwarder) Close() error { return f.stop(false) }

func (f *forwarder) stop(suspend bool) (err error) {
	f.closing.Do(func() {
		if f.suspended.Store(suspend); !suspend {
			err = fastpath.DetachAll(f.pinFolder)
		}
		f.mu.Lock()
		links := f.links
		f.links = nil
		f.mu.Unlock()
		for l := range links {
			l.Close()
		}
		for _, lp := range f.loops {
			lp.poller.close()
		}
		f.running.Wait()
		f.stamping.close()
	})
	return err
}
