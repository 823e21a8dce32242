package forward

import (
	"testing"
	"time"
)

func TestALimitAllowsItsBurstAndItsRate(t *testing.T) {
	var m limiter
	l := limit{10 * time.Millisecond, 20}
	allowed := 0
	for i := range 1000 {
		if m.allows(l, 1, time.Hour+time.Duration(i)*time.Millisecond) {
			allowed++
		}
	}
	equal(t, "packets in a second", allowed, 20+100)
}

// limitsAFlood uses limits that no machine is too slow to exceed.
func limitsAFlood(b *bed) {
	flooded := b.connect()
	f := flooded.Link.forwarder
	const burst, flood = 8, 40
	flooded.loop.mu.Lock()
	f.mediaLimit, f.rtcpLimit = limit{500 * time.Millisecond, burst}, limit{time.Hour, burst}
	flooded.loop.mu.Unlock()
	flooded.converse(flooded.rtp[caller], flooded.rtp[callee])
	flooded.take()

	for range flood {
		flooded.rtcp[caller].send(receiverReport)
	}
	b.eventually("the RTCP to be read", func() bool { flooded.Flush(); return b.metric("dropped_total", "rate_limit") >= flood-burst-1 })
	reports := len(flooded.take())
	equal(b, "RTCP read and dropped", reports+b.metric("dropped_total", "rate_limit"), flood)

	for range flood {
		flooded.rtp[caller].send(flooded.next())
	}
	quiet := b.sameLoop(flooded)
	quiet.converse(quiet.rtp[caller], quiet.rtp[callee])
	quiet.carry(quiet.rtcp[caller], quiet.rtcp[callee], receiverReport)

	// The next packet to pass says how many did not.
	sent, seen, dropped := flood, 0, 0
	b.eventually("the flooded call to recover", func() bool {
		flooded.rtp[caller].send(flooded.next())
		sent++
		for _, e := range flooded.take() {
			seen, dropped = seen+1, dropped+int(e.Dropped)
		}
		return seen+dropped == sent
	})
	equal(b, "most were dropped", dropped > flood/2, true)
	equal(b, "drops counted", b.metric("dropped_total", "rate_limit"), flood-reports+dropped)
}

func ownsUpToOverflow(b *bed) { b.overflow(3000) }

// The socket's count must not wait for a packet that the kernel forwards past it.
func ownsUpToOverflowByEitherPath(b *bed) { b.overflow(160) }

// overflow fills a socket, and checks that the next packet, of a given size, tells of the drops.
func (b *bed) overflow(size int) {
	c := b.latched()
	const sent = 600
	c.stalled(func() {
		for range sent {
			c.sequence++
			c.rtp[caller].send(sized(c.sequence, 3000)) // too long for the kernel
		}
	})
	c.Flush()
	c.rtp[caller].send(sized(c.sequence+1, size))
	var seen, dropped int
	b.eventually("every packet to be accounted for", func() bool {
		for _, e := range c.take() {
			if e.from == caller {
				seen, dropped = seen+1, dropped+int(e.Dropped)
			}
		}
		return seen+dropped == sent+1
	})
	equal(b, "the socket overflowed", dropped > 0, true)
	equal(b, "drops counted", b.metric("dropped_total", "overflow"), dropped)
}
