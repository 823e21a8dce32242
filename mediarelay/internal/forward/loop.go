package forward

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/xr/meter"
)

const (
	// drainInterval is the longest that the kernel's observations wait to be collected.
	drainInterval = 20 * time.Millisecond
	// maxTurn is the most sockets served in one turn, and so bounds the wait in the outbox.
	maxTurn = 32
	// maxBacklog bounds the datagrams read from one socket in one go, so that a
	// flood cannot hold the loop. A default receive buffer holds under 300.
	maxBacklog = 1024
)

var errStopped = errors.New("stopped")

// A loop serves the sockets of many links from one goroutine. It takes one
// datagram from each ready socket in turn, so a flood gets no more than its share.
type loop struct {
	poller *poller
	// drain collects what the kernel has observed of this loop's links.
	// It is nil in the userspace forwarder.
	drain func()
	// drainDue is the instant of the next drain. Each one puts it off, so a loop that
	// RTCP wakes often enough needs no waking for this.
	drainDue atomic.Int64

	// directory needs no lock, so that Open does not wait for a Handler.
	directory directory

	// mu is held to read a socket or call a Handler, and guards what follows.
	mu          sync.Mutex
	clock       clock
	outbox      outbox
	observation meter.Observation
	receiver    receiver
	// opened and sealed are where Ciphers write.
	opened, sealed [maxDatagram]byte
}

// An inlet is one socket of a leg.
type inlet struct {
	leg     *leg
	channel channel
}

func (in inlet) socket() socket { return in.leg.sockets[in.channel] }

// inlets lists the RTP sockets first.
func (l *Link) inlets() [4]inlet {
	a, b := &l.legs[0], &l.legs[1]
	return [4]inlet{{a, rtpChannel}, {b, rtpChannel}, {a, rtcpChannel}, {b, rtcpChannel}}
}

func newLoop() (*loop, error) {
	p, err := newPoller()
	if err != nil {
		return nil, fmt.Errorf("making a poller: %w", err)
	}
	return &loop{poller: p, clock: newClock(), outbox: newOutbox()}, nil
}

// unlock empties the outbox first, while its sockets are sure to be open.
func (lp *loop) unlock() {
	lp.outbox.send()
	lp.mu.Unlock()
}

func (lp *loop) add(l *Link) error {
	for _, in := range l.inlets() {
		if err := lp.poller.add(in.socket()); err != nil {
			lp.remove(l)
			return fmt.Errorf("%w: %w", ErrNoPorts, err)
		}
	}
	for _, in := range l.inlets() {
		lp.directory.set(in.socket(), in.leg)
	}
	return nil
}

func (lp *loop) remove(l *Link) {
	for _, in := range l.inlets() {
		lp.poller.remove(in.socket())
		lp.directory.set(in.socket(), nil)
	}
}

func (lp *loop) run() error {
	for {
		ready, err := lp.poller.wait(lp.drainIfDue())
		if errors.Is(err, errStopped) {
			return nil
		} else if err != nil {
			return err
		}
		lp.turn(ready)
	}
}

// drainIfDue returns when it should next be called; zero if it need not be.
func (lp *loop) drainIfDue() time.Time {
	if lp.drain == nil {
		return time.Time{}
	}
	if now() >= instant(lp.drainDue.Load()) {
		lp.mu.Lock()
		lp.drain()
		lp.unlock()
	}
	return origin.Add(instant(lp.drainDue.Load()))
}

func (lp *loop) turn(ready []socket) {
	lp.mu.Lock()
	defer lp.unlock()
	// All the legs are looked up first, so that their cache misses overlap.
	inlets := make([]inlet, 0, maxTurn)
	for _, s := range ready {
		switch g := lp.directory.find(s); {
		case g == nil: // closed since
		case s == g.sockets[rtpChannel]:
			inlets = append(inlets, inlet{g, rtpChannel})
		default:
			inlets = append(inlets, inlet{g, rtcpChannel})
		}
	}
	for _, in := range inlets {
		lp.serve(in)
	}
}

func (lp *loop) flush(l *Link) {
	if a, b := l.legs[0].sockets, l.legs[1].sockets; mayBeReadable([4]socket{a[0], a[1], b[0], b[1]}) {
		for _, in := range l.inlets() {
			for range maxBacklog {
				if !lp.serve(in) {
					break
				}
			}
		}
	}
	lp.collect(l)
}

// collect gives a link's Handler all that has been observed of it.
func (lp *loop) collect(l *Link) {
	lp.followShortcuts(l)
	l.deliverBatches()
}

// followShortcuts brings a link up to date with what the kernel has forwarded.
func (lp *loop) followShortcuts(l *Link) {
	if l.usedShortcut.Load() {
		lp.drain()
		l.legs[0].noteKernelTraffic()
		l.legs[1].noteKernelTraffic()
	}
}

// serve relays an inlet's next datagram, if it has one, after all the RTP that
// arrived before it by other ways.
func (lp *loop) serve(in inlet) bool {
	if in.channel == rtpChannel && !in.leg.link.usedShortcut.Load() {
		return lp.relayNext(in)
	}
	stamp, ok := lp.receiver.peek(in.socket())
	if !ok {
		return false
	}
	lp.followShortcuts(in.leg.link)
	if in.channel == rtcpChannel {
		lp.catchUp(in.leg, stamp)
		lp.catchUp(in.leg.other(), stamp)
		lp.relayNext(in)
	} else {
		// Not relayNext: the drain may have relayed that datagram already.
		lp.catchUp(in.leg, stamp)
	}
	return true
}

// catchUp relays what reached a leg's RTP socket no later than a stamp.
func (lp *loop) catchUp(g *leg, until int64) {
	in := inlet{g, rtpChannel}
	for range maxBacklog {
		if stamp, ok := lp.receiver.peek(in.socket()); !ok || stamp > until {
			return
		}
		lp.relayNext(in)
	}
}

func (lp *loop) relayNext(in inlet) bool {
	d, ok := lp.receiver.receive(in.socket())
	if ok {
		d.at = lp.clock.arrival(d.stamp, lp.clock.now())
		in.leg.relay(in.channel, &d)
	}
	return ok
}

// maxDatagram is the most that UDP can carry, so nothing is ever cut short.
const maxDatagram = math.MaxUint16
