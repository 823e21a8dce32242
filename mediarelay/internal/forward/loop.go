package forward

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/xr/meter"
)

const (
	// drainInterval is how often the kernel's observations are collected.
	drainInterval = 20 * time.Millisecond
	// batchAge is how long a batch of them may take to fill, and how often that is
	// checked. Twice this is less than stepMemory.
	batchAge = 250 * time.Millisecond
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

	// mu is held to read a socket or call a Handler, and guards what follows.
	mu          sync.Mutex
	clock       clock
	receiver    receiver
	observation meter.Observation
	// opened and sealed are where Ciphers write.
	opened, sealed [maxDatagram]byte

	// inletsMu is apart from mu so that Open does not wait for a Handler.
	inletsMu sync.Mutex
	inlets   map[socket]inlet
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
	return &loop{poller: p, clock: newClock(), inlets: map[socket]inlet{}}, nil
}

func (lp *loop) add(l *Link) error {
	lp.inletsMu.Lock()
	defer lp.inletsMu.Unlock()
	inlets := l.inlets()
	for i, in := range inlets {
		if err := lp.poller.add(in.socket()); err != nil {
			for _, added := range inlets[:i] {
				lp.poller.remove(added.socket())
			}
			return fmt.Errorf("%w: %w", ErrNoPorts, err)
		}
	}
	for _, in := range inlets {
		lp.inlets[in.socket()] = in
	}
	return nil
}

func (lp *loop) remove(l *Link) {
	lp.inletsMu.Lock()
	defer lp.inletsMu.Unlock()
	for _, in := range l.inlets() {
		lp.poller.remove(in.socket())
		delete(lp.inlets, in.socket())
	}
}

func (lp *loop) run() error {
	var nextDrain time.Time
	for {
		if lp.drain != nil && !time.Now().Before(nextDrain) {
			lp.mu.Lock()
			lp.drain()
			lp.mu.Unlock()
			nextDrain = time.Now().Add(drainInterval)
		}
		ready, err := lp.poller.wait(nextDrain)
		if errors.Is(err, errStopped) {
			return nil
		} else if err != nil {
			return err
		}
		for _, s := range ready {
			lp.serveReady(s)
		}
	}
}

func (lp *loop) serveReady(s socket) {
	lp.mu.Lock()
	defer lp.mu.Unlock()
	lp.inletsMu.Lock()
	in, open := lp.inlets[s]
	lp.inletsMu.Unlock()
	if open {
		lp.serve(in)
	}
}

func (lp *loop) flush(l *Link) {
	for _, in := range l.inlets() {
		for range maxBacklog {
			if !lp.serve(in) {
				break
			}
		}
	}
	lp.collect(l)
}

// collect gives a link's Handler all that the kernel has observed of it.
func (lp *loop) collect(l *Link) {
	if lp.drain == nil {
		return
	}
	lp.drain()
	for side := range l.legs {
		if s := l.legs[side].shortcut; s != nil {
			s.flush()
		}
	}
}

// serve relays an inlet's next datagram, if it has one, after all the RTP that
// arrived before it by other ways.
func (lp *loop) serve(in inlet) bool {
	if in.channel == rtpChannel && !in.leg.link.usedShortcut() {
		return lp.relayNext(in)
	}
	stamp, ok := lp.receiver.peek(in.socket())
	if !ok {
		return false
	}
	lp.collect(in.leg.link)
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
