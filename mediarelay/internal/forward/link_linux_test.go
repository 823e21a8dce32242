package forward

import (
	"net/netip"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

func survivesPanics(b *bed) {
	c := b.latched()
	c.locked(func() {
		c.onRTP = func() { panic("in RTP") }
		c.onRTCP = func([]byte) []byte { panic("in RTCP") }
	})
	c.rtcp[caller].send(receiverReport)
	c.converse(c.rtp[caller], c.rtp[callee])
	b.eventually("five panics", func() bool { c.Flush(); return b.metric("handler_panics_total", "") == 5 })
	c.locked(func() { c.onRTCP = nil })
	c.carry(c.rtcp[callee], c.rtcp[caller], receiverReport)
}

func neverWaitsForHandler(b *bed) {
	c := b.latched()
	use := func() {
		c.Configure(caller, c.peer(caller))
		if c.Port(caller) == 0 || !c.Source(caller).IsValid() || c.LastHeard().IsZero() || !c.SendRTCP(caller, receiverReport) {
			b.Error("the link has lost its state")
		}
	}
	c.stalled(func() {
		use()
		c.rtcp[caller].expect(receiverReport)
		for range maxLoops {
			_, err := b.open(c)
			b.must(err)
		}
	})

	c.locked(func() { c.onRTP = use })
	c.carry(c.rtp[caller], c.rtp[callee], sampled)
	c.rtcp[caller].expect(receiverReport)
}

func closeEndsHandlerCalls(b *bed) {
	c := b.latched()
	var closed atomic.Bool
	done := make(chan struct{})
	c.stalled(func() {
		for range 50 {
			c.rtp[caller].send(c.next())
		}
		c.onRTP = func() {
			if closed.Load() {
				b.Error("a Handler call came after Close")
			}
		}
		go func() {
			c.Close()
			closed.Store(true)
			close(done)
		}()
	})
	<-done
	c.rtp[caller].send(c.next())
	c.Close()
	c.Flush()
	c.Configure(caller, c.peer(caller))
	equal(b, "SendRTCP after Close", c.SendRTCP(caller, receiverReport), false)
	b.sameLoop(c).take() // drains the ring that c used
	b.listen(b.relay, c.relayPort(caller, rtpChannel))
	b.listen(b.relay, c.relayPort(callee, rtcpChannel))
}

func collectsUnfinishedBatches(b *bed) {
	c := b.latched()
	sent := time.Now()
	c.carry(c.rtp[caller], c.rtp[callee], sized(meter.SampleEvery+1, 160))
	c.Collect()
	c.locked(func() { equal(b, "observations", len(c.events), 1) })
	equal(b, "heard", c.LastHeard().After(sent.Add(-minStep)), true)
}

// sameLoop returns a new call, not yet latched, that shares a loop with c.
func (b *bed) sameLoop(c *call) *call {
	for {
		if other := b.connect(); other.loop == c.loop {
			return other
		}
	}
}

func floodSparesOtherCalls(b *bed) {
	flooded := b.latched()
	quiet := b.sameLoop(flooded)
	quiet.carry(quiet.rtp[callee], quiet.rtp[caller], quiet.next()) // so that the neighbours are known
	quiet.take()
	const flood = 150
	servedFirst := make(chan int, 1)
	quiet.locked(func() { quiet.onRTP = func() { servedFirst <- b.metric("dropped_total", "stranger") } })
	stranger := flooded.endpoint(caller, strangeHost, rtpChannel)
	flooded.stalled(func() {
		for range flood {
			stranger.send(flooded.next())
		}
		quiet.rtp[caller].send(sampled)
	})
	if n := <-servedFirst; n > 2 {
		b.Errorf("the quiet call waited for %d packets of the flood", n)
	}
	b.awaitDrops("stranger", flood)
}

// tally is a Handler that allocates nothing.
type tally struct{ rtp, unsent atomic.Int64 }

func (h *tally) RTP(packet.Side, *meter.Observation) { h.rtp.Add(1) }

func (h *tally) Unsent(packet.Side, time.Time) { h.unsent.Add(1) }

func (*tally) RTCP(_ packet.Side, _ time.Time, datagram []byte) []byte { return datagram }

// tallied is latched, but with a Handler that only counts.
func (b *bed) tallied() (*call, *tally) {
	c, h := b.latched(), &tally{}
	c.loop.mu.Lock()
	defer c.loop.mu.Unlock()
	c.handler = h
	return c, h
}

func allocatesNothing(b *bed) {
	c, h := b.tallied()
	c.checkAllocations(h, c.next())
	cipher := &xorCipher{key: 0xa1}
	c.change(caller, func(p *Peer) { p.Cipher = cipher })
	c.change(callee, func(p *Peer) { p.Cipher = cipher })
	c.checkAllocations(h, cipher.wire(c.next()))
}

func (c *call) checkAllocations(h *tally, media []byte) {
	b, buffer := c.bed, make([]byte, 200)
	b.must(c.rtp[callee].conn.SetReadDeadline(time.Now().Add(patience)))
	const runs = 200
	allocations := testing.AllocsPerRun(runs, func() {
		_, _ = c.rtp[caller].conn.WriteToUDPAddrPort(media, c.rtp[caller].relay)
		_, _ = c.rtp[callee].conn.Read(buffer)
		c.Flush()
	})
	equal(b, "observations", h.rtp.Swap(0), runs+1)
	equal(b, "allocations for each packet", allocations, 0)
}

func (b *bed) descriptors() int {
	entries, err := os.ReadDir("/proc/self/fd")
	b.must(err)
	return len(entries)
}

func leaksNothing(b *bed) {
	const pairs, calls = 5, 50 // so there are more calls than ports, or room for flows
	b = b.startWithPorts(b, minTestPort, minTestPort+2*pairs-1)
	c := b.latched()
	descriptors, goroutines := b.descriptors(), goleak.IgnoreCurrent()
	for range calls {
		l, err := b.open(c)
		b.must(err)
		l.Configure(caller, c.peer(caller))
		l.Configure(callee, c.peer(callee))
		sender, receiver := *c.rtp[caller], *c.rtp[callee]
		sender.relay = netip.AddrPortFrom(sender.relay.Addr(), l.Port(caller))
		receiver.relay = netip.AddrPortFrom(receiver.relay.Addr(), l.Port(callee))
		c.converse(&sender, &receiver)
		l.Flush()
		l.Close()
	}
	equal(b, "packets by the kernel", b.metric("packets_total", "kernel"), b.ifKernel(4*(1+calls)))
	equal(b, "ports in use", b.metric("ports_in_use", ""), 4)
	equal(b, "descriptors", b.descriptors(), descriptors)

	// A forwarder takes its open links with it.
	second := b.start(b)
	l, err := second.open(c)
	b.must(err)
	b.must(second.forwarder.Close())
	equal(b, "descriptors after a second forwarder", b.descriptors(), descriptors)
	equal(b, "SendRTCP", l.SendRTCP(caller, receiverReport), false)
	b.must(goleak.Find(goroutines))
	_, err = second.open(c)
	equal(b, "Open fails after Close", err != nil, true)
}
