package forward

import (
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
)

// behindNAT makes the caller's SDP name ports where nobody listens.
func (c *call) behindNAT() {
	c.change(caller, func(p *Peer) {
		p.RTP, p.RTCP = netip.AddrPortFrom(p.RTP.Addr(), 4000), netip.AddrPortFrom(p.RTP.Addr(), 4001)
	})
}

// keepsTalking keeps the caller's RTP source from seeming silent, however long the next step takes.
func (c *call) keepsTalking() {
	c.Link.mu.Lock()
	defer c.Link.mu.Unlock()
	k := &c.legs[caller].latches[rtpChannel]
	k.since, k.heard = k.since+time.Hour, k.heard+time.Hour
}

func ignoresStrangers(b *bed) {
	c := b.connect()
	rtp, rtcp := c.endpoint(caller, strangeHost, rtpChannel), c.endpoint(caller, strangeHost, rtcpChannel)
	intrude := func() {
		heard := c.LastHeard()
		for _, datagram := range [][]byte{c.next(), receiverReport, dtlsHello, stunBinding} {
			c.refuse(rtp, datagram, "stranger")
			c.refuse(rtcp, datagram, "stranger")
		}
		equal(b, "Handler calls", len(c.take()), 0)
		equal(b, "LastHeard", c.LastHeard(), heard)
	}
	intrude()
	equal(b, "latched", c.Source(caller).IsValid(), false)
	c.converse(c.rtp[caller], c.rtp[callee])
	c.take()
	intrude()
	// Once latched, another port of the peer's own host is a stranger too.
	c.refuse(c.endpoint(caller, mediaHost, rtpChannel), c.next(), "stranger")
	c.converse(c.rtp[caller], c.rtp[callee])
	c.carry(c.rtcp[caller], c.rtcp[callee], receiverReport)
}

func zeroPeerIsShut(b *bed) {
	c := b.dial()
	c.refuse(c.rtp[caller], c.next(), "stranger")
	c.Configure(caller, c.peer(caller))
	c.refuse(c.rtp[caller], c.next(), "no_destination")
	equal(b, "observations", len(c.take()), 1)
	c.Configure(callee, c.peer(callee))
	c.converse(c.rtp[caller], c.rtp[callee])

	c.Configure(callee, Peer{})
	c.refuse(c.rtp[callee], c.next(), "stranger")
	c.refuse(c.rtp[caller], c.next(), "no_destination")
	equal(b, "SendRTCP", c.SendRTCP(callee, receiverReport), false)
	equal(b, "latched", c.Source(callee).IsValid(), false)
}

func latchesBehindNAT(b *bed) {
	c := b.connect()
	c.behindNAT()
	rtp, rtcp := c.endpoint(caller, sipHost, rtpChannel), c.endpoint(caller, sipHost, rtcpChannel)
	// What is not media does not latch.
	c.refuse(c.endpoint(caller, sipHost, rtpChannel), stunBinding, "stranger")
	c.converse(rtp, c.rtp[callee])
	c.carry(rtcp, c.rtcp[callee], receiverReport)
	c.carry(c.rtcp[callee], rtcp, receiverReport)

	c.keepsTalking()
	c.behindNAT() // a re-offer with the same address
	c.refuse(c.endpoint(caller, sipHost, rtpChannel), c.next(), "stranger")
	equal(b, "source", c.Source(caller), rtp.addr)
	equal(b, "packets by the kernel", c.inKernel(func() { c.converse(c.rtp[callee], rtp) }), b.ifKernel(4))
}

func latchModes(b *bed) {
	with := func(latch Latch) *call {
		c := b.connect()
		c.change(caller, func(p *Peer) { p.Latch = latch })
		return c
	}

	c := with(LatchAsymmetric)
	c.refuse(c.endpoint(caller, strangeHost, rtpChannel), c.next(), "stranger")
	sender := c.endpoint(caller, mediaHost, rtpChannel)
	for range 2 {
		c.carry(sender, c.rtp[callee], c.next())
		c.carry(c.rtp[callee], c.rtp[caller], c.next())
	}
	equal(b, "source", c.Source(caller), sender.addr)

	c = with(LatchAny)
	c.converse(c.endpoint(caller, strangeHost, rtpChannel), c.rtp[callee])
	c.keepsTalking()
	c.refuse(c.endpoint(caller, strangeHost, rtpChannel), c.next(), "stranger")
	c.carry(c.endpoint(caller, strangeHost, rtcpChannel), c.rtcp[callee], receiverReport)
	c.converse(c.endpoint(caller, sipHost, rtpChannel), c.rtp[callee]) // a better match takes over

	c = with(LatchHandover)
	c.converse(c.rtp[caller], c.rtp[callee])
	c.carry(c.rtcp[caller], c.rtcp[callee], receiverReport)
	c.fallsSilent()
	moved, movedRTCP := c.endpoint(caller, strangeHost, rtpChannel), c.endpoint(caller, strangeHost, rtcpChannel)
	c.converse(moved, c.rtp[callee])
	c.carry(movedRTCP, c.rtcp[callee], receiverReport)
	c.carry(c.rtcp[callee], movedRTCP, receiverReport)
	c.keepsTalking()
	c.refuse(c.endpoint(caller, strangeHost, rtpChannel), c.next(), "stranger")
	equal(b, "errors", c.Ports(caller)[rtpChannel].Errors, 1)

	c = with(LatchOff)
	c.refuse(c.endpoint(caller, mediaHost, rtpChannel), c.next(), "stranger")
	c.refuse(c.endpoint(caller, sipHost, rtcpChannel), receiverReport, "stranger")
	c.converse(c.rtp[caller], c.rtp[callee])
}

func exactAddressWins(b *bed) {
	c := b.connect()
	early := c.endpoint(caller, mediaHost, rtpChannel)
	c.converse(early, c.rtp[callee])
	c.converse(c.rtp[caller], c.rtp[callee])
	c.refuse(early, c.next(), "stranger")
}

func followsNewAddress(b *bed) {
	c := b.latched()
	old, moved := c.rtp[callee], c.endpoint(callee, mediaHost, rtpChannel)
	c.change(callee, func(p *Peer) { p.RTP = moved.addr })
	c.carry(c.rtp[caller], moved, c.next())
	c.carry(old, c.rtp[caller], c.next()) // still in flight
	c.converse(moved, c.rtp[caller])
	c.refuse(old, c.next(), "stranger")
	equal(b, "packets by the kernel", c.inKernel(func() { c.converse(moved, c.rtp[caller]) }), b.ifKernel(4))

	// The new source need not be the SDP's exact address to displace the old.
	c.change(callee, func(p *Peer) { p.RTP = netip.AddrPortFrom(p.RTP.Addr(), 4000) })
	c.carry(moved, c.rtp[caller], c.next())
	c.converse(c.endpoint(callee, sipHost, rtpChannel), c.rtp[caller])
}

func mediaBeforeAnswer(b *bed) {
	c := b.dial()
	c.Configure(caller, c.peer(caller))
	c.Configure(callee, Peer{Signalling: c.host(callee, sipHost)})
	c.refuse(c.endpoint(callee, strangeHost, rtpChannel), c.next(), "stranger")
	early := c.endpoint(callee, sipHost, rtpChannel)
	c.converse(early, c.rtp[caller])

	c.Configure(callee, c.peer(callee))
	c.carry(c.rtp[caller], c.rtp[callee], c.next())
	c.converse(early, c.rtp[caller]) // as from behind a NAT
}

func handshakeBeforeMedia(b *bed) {
	for _, hello := range [][]byte{dtlsHello, zrtpHello} {
		c := b.connect()
		c.behindNAT()
		first := c.endpoint(caller, sipHost, rtpChannel)
		c.carry(first, c.rtp[callee], hello)
		c.carry(c.rtp[callee], first, hello)
		equal(b, "latched", c.Source(caller).IsValid(), false)
		c.converse(c.endpoint(caller, sipHost, rtpChannel), c.rtp[callee])
		c.refuse(first, hello, "stranger")
	}
}

func oldStyleHold(b *bed) {
	c := b.latched()
	c.change(callee, func(p *Peer) {
		p.RTP = netip.AddrPortFrom(netip.IPv4Unspecified(), p.RTP.Port())
		p.RTCP = netip.AddrPortFrom(netip.IPv4Unspecified(), p.RTCP.Port())
	})
	c.carry(c.rtp[callee], c.rtp[caller], c.next()) // music on hold
	c.refuse(c.rtp[caller], c.next(), "no_destination")
	c.refuse(c.rtcp[caller], receiverReport, "no_destination")
	c.Configure(callee, c.peer(callee))
	c.converse(c.rtp[caller], c.rtp[callee])
}

func refusesLoops(b *bed) {
	c, other := b.latched(), b.connect()
	public := c.host(callee, strangeHost)
	for _, own := range []netip.AddrPort{
		c.relayPort(callee, rtpChannel),
		c.relayPort(callee, rtcpChannel),
		other.relayPort(callee, rtpChannel),
		netip.AddrPortFrom(public, other.Port(callee)),
	} {
		c.change(callee, func(p *Peer) { p.RTP, p.RTCP, p.Advertised = own, own, public })
		c.refuse(c.rtp[caller], c.next(), "loop")
		c.refuse(c.rtcp[caller], receiverReport, "loop")
	}

	// A port of our address and range is a fair destination while it is not ours.
	freed := other.relayPort(callee, rtpChannel)
	other.Close()
	neighbour := &endpoint{b, b.listen(b.relay, freed), freed, c.relayPort(callee, rtpChannel)}
	c.change(callee, func(p *Peer) { p.RTP = freed })
	equal(b, "packets by the kernel", c.inKernel(func() { c.converse(c.rtp[caller], neighbour) }), 0)
}

// Every address is one that cannot leave the test's own network, even if the
// guard failed. TestMaySend has the rest.
func refusesForbiddenDestinations(b *bed) {
	c := b.latched()
	local := b.listen(b.relay, netip.MustParseAddrPort("127.0.0.1:0")).LocalAddr().String()
	forbidden := []string{local}
	if b.relay != nil {
		forbidden = append(forbidden, "224.0.0.1:4000", "255.255.255.255:4000", "169.254.7.7:4000")
	}
	for _, to := range forbidden {
		c.Configure(callee, Peer{RTP: netip.MustParseAddrPort(to), Signalling: nth(subnets4[callee], sipHost)})
		c.refuse(c.rtp[caller], c.next(), "forbidden_destination")
	}
	if b.relay != nil {
		for _, to := range []string{"198.18.1.255:4000", "198.19.0.1:4000"} { // a subnet's broadcast; no route
			c.change(callee, func(p *Peer) { p.RTP = netip.MustParseAddrPort(to) })
			c.refuse(c.rtp[caller], c.next(), "send_failed")
		}
	}
}

// join makes the SDP on two legs name each other.
func join(a *call, aSide packet.Side, b *call, bSide packet.Side) {
	a.Configure(aSide, Peer{RTP: b.relayPort(bSide, rtpChannel), RTCP: b.relayPort(bSide, rtcpChannel)})
	b.Configure(bSide, Peer{RTP: a.relayPort(aSide, rtpChannel), RTCP: a.relayPort(aSide, rtcpChannel)})
}

func carriesASpiral(b *bed) {
	first, second := b.connect(), b.connect()
	join(first, callee, second, callee)
	first.converse(first.rtp[caller], second.rtp[caller])
	first.carry(first.rtcp[caller], second.rtcp[caller], receiverReport)

	// Closed into a ring, it sends nothing.
	join(first, caller, second, caller)
	equal(b, "SendRTCP", first.SendRTCP(callee, receiverReport) || second.SendRTCP(caller, receiverReport), false)
	b.awaitDrops("loop", 2)

	// Nor does one line of a call send to another.
	sibling := &call{bed: b}
	var err error
	sibling.Link, err = b.openAs(Spec{Local: anyPorts(b.local()), Call: first.call}, sibling)
	b.must(err)
	first.Configure(caller, first.peer(caller))
	join(first, callee, sibling, callee)
	first.refuse(first.rtp[caller], first.next(), "loop")
}

func sendsRTCPThroughTheNAT(b *bed) {
	c := b.connect()
	c.behindNAT()
	at := func(ch channel) *endpoint {
		addr := netip.AddrPortFrom(b.host(caller, sipHost), 7000+uint16(ch))
		return &endpoint{b, b.listen(b.far[caller], addr), addr, c.relayPort(caller, ch)}
	}
	c.converse(at(rtpChannel), c.rtp[callee])
	c.carry(c.rtcp[callee], at(rtcpChannel), receiverReport)
}

func acceptsAnOfferedAddress(b *bed) {
	c := b.latched()
	moving := c.endpoint(caller, strangeHost, rtpChannel)
	c.change(caller, func(p *Peer) { p.Offered = moving.addr })
	c.carry(moving, c.rtp[callee], c.next())
	c.converse(c.rtp[callee], c.rtp[caller])
	c.Configure(caller, c.peer(caller))
	c.refuse(moving, c.next(), "stranger")
}

func aRecalledSourceMayPause(b *bed) {
	c := b.dial()
	c.change(caller, func(p *Peer) { p.Latch = LatchAny })
	source := c.endpoint(caller, strangeHost, rtpChannel).addr
	c.Recall(caller, Learned{{signalled: c.rtp[caller].addr, source: source, proved: true}})

	c.Link.mu.Lock()
	defer c.Link.mu.Unlock()
	k := c.legs[caller].latches[rtpChannel]
	equal(b, "how long the source has lasted, whatever the process's age", k.heard-k.since, silences[rtpChannel])
	k.admit(netip.AddrPortFrom(source.Addr(), source.Port()^1), anyHost, proof, time.Hour, silences[rtpChannel])
	equal(b, "source", k.source, source)
}
