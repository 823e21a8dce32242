package forward

import (
	"testing"

	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"
)

// call.refuse checks the other reasons for not sending, wherever they are tested.
func ownsUpToWhatItCannotSend(b *bed) {
	c := b.latched()
	if b.relay == nil {
		c.Configure(callee, Peer{})
	} else {
		route := "unreachable " + b.host(callee, mediaHost).String()
		b.relay.IP("route add " + route)
		defer b.relay.IP("route delete " + route)
		b.eventually("the flow to leave the kernel", func() bool {
			c.rtp[caller].send(c.next())
			_, unsent := c.counts()
			return unsent > 0
		})
	}
	c.take()
	c.locked(func() { c.unsent = nil })

	const sent = 20
	first := c.sequence + 1
	c.rtp[caller].send(dtlsHello)
	c.rtcp[caller].send(receiverReport)
	for range sent {
		c.rtp[caller].send(c.next())
	}
	b.eventually("every packet", func() bool { measured, _ := c.counts(); return measured == sent })
	c.locked(func() {
		equal(b, "packets not sent", len(c.unsent), sent)
		for i, e := range c.unsent {
			equal(b, "sender", e.from, caller)
			equal(b, "sequence number", e.Sequence, first+uint16(i))
		}
	})
}

func failsToSendWithoutAllocating(b *bed) {
	c, h := b.tallied()
	c.Configure(callee, Peer{})
	const runs = 200
	media := c.next()
	allocations := testing.AllocsPerRun(runs, func() {
		_, _ = c.rtp[caller].conn.WriteToUDPAddrPort(media, c.rtp[caller].relay)
		c.Flush()
	})
	b.eventually("every packet", func() bool { return h.unsent.Load() == runs+1 })
	equal(b, "allocations for each packet", allocations, 0)
}

// Nothing that a test can send makes the program fail, so this plays its part.
func ownsUpToAFailedRewrite(b *bed) {
	c := b.latched()
	g := &c.legs[caller]
	c.loop.mu.Lock()
	g.shortcut.(*kernelShortcut).collector.take(g, &fastpath.Observation{Header: (*[12]byte)(c.next()), Unsent: true}, now())
	c.loop.unlock()
	_, unsent := c.counts()
	equal(b, "packets not sent", unsent, 1)
	b.awaitDrops("send_failed", 1)
}

// The peer's packets pass the full socket by, so one that is missing was lost elsewhere.
func blamesNoLossOnAStrangersFlood(b *bed) {
	c := b.latched()
	stranger := c.endpoint(caller, strangeHost, rtpChannel)
	c.stalled(func() {
		for range 600 {
			stranger.send(sized(0, 3000))
		}
	})
	c.take()
	c.refuse(stranger, sampled, "stranger") // which brings the socket's count
	equal(b, "the socket overflowed", b.metric("dropped_total", "overflow") > 0, true)
	c.next()
	c.carry(c.rtp[caller], c.rtp[callee], c.next())
	equal(b, "drops", c.take()[0].Dropped, 0)
}
