package forward

import (
	"net/netip"
	"time"
)

// atPrivateAddress gives the caller a latch mode, and SDP that names an address which nobody has.
func (c *call) atPrivateAddress(latch Latch, edits ...func(*Peer)) {
	c.change(caller, func(p *Peer) {
		p.Latch, p.RTP, p.RTCP = latch, netip.MustParseAddrPort("10.9.8.7:4000"), netip.MustParseAddrPort("10.9.8.7:4001")
		for _, edit := range edits {
			edit(p)
		}
	})
}

func (c *call) refuseRun(from *endpoint, packets int) {
	c.Helper()
	for range packets {
		c.refuse(from, c.next(), "stranger")
	}
}

// fallsSilent makes it a minute since the caller's RTP source, which had lasted, was heard.
func (c *call) fallsSilent() {
	c.Flush()
	c.loop.mu.Lock()
	defer c.loop.mu.Unlock()
	c.Link.mu.Lock()
	defer c.Link.mu.Unlock()
	g := &c.legs[caller]
	k := &g.latches[rtpChannel]
	k.since, k.heard, g.progress.heard = k.heard-time.Hour, k.heard-time.Minute, k.heard-time.Minute
	c.usedShortcut.Store(false)
}

func latchesToAnUnnamedNAT(b *bed) {
	c := b.connect()
	c.atPrivateAddress(LatchNAT)
	nat, natRTCP := c.endpoint(caller, strangeHost, rtpChannel), c.endpoint(caller, strangeHost, rtcpChannel)
	c.refuse(natRTCP, receiverReport, "stranger")
	for i := range uint16(2 * latchingRun) { // RTP in form only
		c.refuse(nat, sized(1000*(i+1), 160), "stranger")
	}
	c.refuseRun(nat, latchingRun)
	c.converse(nat, c.rtp[callee])
	equal(b, "packets by the kernel", c.inKernel(func() { c.converse(nat, c.rtp[callee]) }), b.ifKernel(4))
	c.carry(natRTCP, c.rtcp[callee], receiverReport)
	c.carry(c.rtcp[callee], natRTCP, receiverReport)
	equal(b, "refusal", c.Refusal(caller), Refusal{})

	c.fallsSilent()
	c.refuseRun(c.endpoint(caller, mediaHost, rtpChannel), 2*latchingRun) // a pause is no way in
	rebound := c.endpoint(caller, strangeHost, rtpChannel)
	c.converse(rebound, c.rtp[callee])

	later := b.dial()
	later.atPrivateAddress(LatchNAT)
	later.Recall(caller, c.Learned(caller))
	equal(b, "recalled source", later.Source(caller), rebound.addr)

	named := c.endpoint(caller, sipHost, rtpChannel)
	c.converse(named, c.rtp[callee])
	c.fallsSilent()
	c.refuseRun(nat, 2*latchingRun)
	c.refuse(natRTCP, receiverReport, "stranger")
	equal(b, "source", c.Source(caller), named.addr)
}

func trustsNoUnnamedHostWithoutCause(b *bed) {
	c := b.connect()
	c.change(caller, func(p *Peer) { p.Latch, p.RTP = LatchNAT, netip.MustParseAddrPort("198.19.0.1:4000") })
	c.refuseRun(c.endpoint(caller, strangeHost, rtpChannel), 2*latchingRun)

	c = b.connect()
	c.atPrivateAddress(LatchNAT)
	c.carry(c.endpoint(caller, sipHost, rtcpChannel), c.rtcp[callee], receiverReport)
	c.refuseRun(c.endpoint(caller, strangeHost, rtpChannel), 2*latchingRun)
}

func keepsAnUnnamedNATForSRTPAndFax(b *bed) {
	c, cipher := b.connect(), &xorCipher{key: 0xa1}
	c.atPrivateAddress(LatchNAT, func(p *Peer) { p.Cipher = cipher })
	forger, nat := c.endpoint(caller, mediaHost, rtpChannel), c.endpoint(caller, strangeHost, rtpChannel)
	c.refuseRun(forger, latchingRun)
	c.refuse(forger, c.next(), "srtp")
	c.refuseRun(nat, latchingRun)
	plain := c.next()
	nat.send(cipher.wire(plain))
	c.rtp[callee].expect(plain)

	c.atPrivateAddress(LatchNAT, func(p *Peer) { p.Opaque, p.RTP = true, netip.AddrPortFrom(p.RTP.Addr(), 5000) })
	c.refuse(forger, pattern(20), "stranger")
	fax := c.endpoint(caller, strangeHost, rtpChannel)
	c.carry(fax, c.rtp[callee], pattern(20))
	c.carry(c.rtp[callee], fax, c.next())
}

func ownsUpToRefusingASilentPeer(b *bed) {
	c := b.connect()
	c.atPrivateAddress(LatchSignalled)
	nat := c.endpoint(caller, strangeHost, rtpChannel)
	c.refuseRun(nat, notableRun-1)
	equal(b, "refusal of a few packets", c.Refusal(caller), Refusal{})
	c.refuseRun(nat, 2)
	equal(b, "refusal", c.Refusal(caller), Refusal{nat.addr, notableRun + 1})
	equal(b, "the other side's refusal", c.Refusal(callee), Refusal{})

	later := b.connect()
	later.Recall(caller, c.Learned(caller))
	equal(b, "recalled refusal", later.Refusal(caller), Refusal{nat.addr, notableRun + 1})

	c.converse(c.endpoint(caller, sipHost, rtpChannel), c.rtp[callee])
	c.keepsTalking()
	c.refuseRun(nat, notableRun)
	equal(b, "refusal once the peer is heard", c.Refusal(caller), Refusal{})

	c = b.latched()
	c.fallsSilent()
	moved := c.endpoint(caller, strangeHost, rtpChannel)
	c.refuseRun(moved, notableRun)
	equal(b, "refusal in mid-call", c.Refusal(caller), Refusal{moved.addr, notableRun})
}
