package forward

import (
	"net/netip"
	"runtime"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
)

// As when thousands of flows start at once: no packet may have to wait for Go.
func forwardsFirstPacketsWhileGoIsBusy(b *bed) {
	before := b.connect()
	before.Close()
	fresh, restored := b.connect(), before.resume(b)
	for _, c := range []*call{fresh, restored} {
		equal(b, "a source before any packet", c.Source(caller), netip.AddrPort{})
		func() {
			c.loop.mu.Lock()
			defer c.loop.unlock()
			c.converse(c.rtp[caller], c.rtp[callee])
		}()
		equal(b, "observations", len(c.take()), 4)
		for _, side := range packet.Sides {
			equal(b, "source", c.Source(side), c.rtp[side].addr)
		}
		c.refuse(c.endpoint(caller, mediaHost, rtpChannel), c.next(), "stranger")
	}
}

// The packet is still in the ring when the SDP changes, and says nothing of the new address.
func latchesOnlyToTheAddressThatWasPresumed(b *bed) {
	c := b.connect()
	func() {
		c.loop.mu.Lock()
		defer c.loop.unlock()
		c.carry(c.rtp[caller], c.rtp[callee], c.next())
		c.rtp[caller] = c.endpoint(caller, mediaHost, rtpChannel)
		c.Configure(caller, c.peer(caller))
	}()
	equal(b, "observations", len(c.take()), 1)
	equal(b, "source", c.Source(caller), netip.AddrPort{})

	behindNAT := c.endpoint(caller, sipHost, rtpChannel)
	c.converse(behindNAT, c.rtp[callee])
	equal(b, "source", c.Source(caller), behindNAT.addr)
}

// Half of each rule would give a wrong address, port or checksum, and the packet would not arrive.
func neverMixesTwoRules(b *bed) {
	c := b.latched()
	receivers := [2]*endpoint{c.rtp[callee], c.endpoint(callee, sipHost, rtpChannel)}
	arrived, stop := make(chan struct{}, 1), make(chan struct{})
	var running sync.WaitGroup
	defer running.Wait()
	defer close(stop)
	for _, e := range receivers {
		defer e.conn.Close()
		b.must(e.conn.SetReadDeadline(time.Time{}))
		running.Go(func() {
			for buffer := make([]byte, 200); ; arrived <- struct{}{} {
				if _, err := e.conn.Read(buffer); err != nil {
					return
				}
			}
		})
	}
	running.Go(func() {
		for i := 0; ; i++ {
			select {
			case <-stop:
				return
			default:
				c.Configure(callee, Peer{RTP: receivers[i%2].addr, Latch: LatchOff})
				runtime.Gosched()
			}
		}
	})
	for range 300 {
		c.rtp[caller].send(c.next())
		select {
		case <-arrived:
		case <-time.After(patience):
			b.Fatal("a packet was lost")
		}
	}
}
