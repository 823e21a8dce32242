package forward

import (
	"net/netip"
	"testing"
	"time"
)

func TestAStrangersChecksLeaveThePeersAllowance(t *testing.T) {
	const burst = 4
	b := setup{network: loopback()}.start(t)
	c, fromPeer := b.connect(), make(chan struct{}, 1)
	peer, stranger := c.rtp[caller], c.endpoint(caller, strangeHost, rtpChannel)
	c.loop.mu.Lock()
	c.Link.forwarder.mediaLimit = limit{time.Hour, burst}
	c.loop.mu.Unlock()
	c.change(caller, func(p *Peer) {
		checked := p.RTP
		p.Terminal = &Terminal{Checked: [2][]netip.AddrPort{{checked}}, Receive: func(a Arrival) bool {
			if a.Source == checked {
				fromPeer <- struct{}{}
			}
			return a.Source == checked
		}}
	})
	check := append([]byte("\x00\x01\x00\x00\x21\x12\xa4\x42"), pattern(12)...)
	for range 4 * burst {
		stranger.send(check)
	}
	c.Flush()
	peer.send(check)
	select {
	case <-fromPeer:
	case <-time.After(patience):
		t.Error("the peer's check was dropped")
	}
}
