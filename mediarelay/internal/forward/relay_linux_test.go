package forward

import (
	"bytes"
	"slices"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/pion/rtp"
	"golang.org/x/sys/unix"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// ifKernel is how many of n packets of a latched flow the kernel should carry.
func (b *bed) ifKernel(n int) int {
	if b.kernel {
		return n
	}
	return 0
}

func (e *endpoint) setOption(level, name, value int) {
	e.Helper()
	raw, err := e.conn.SyscallConn()
	e.must(err)
	e.must(raw.Control(func(fd uintptr) { e.must(unix.SetsockoptInt(int(fd), level, name, value)) }))
}

func relaysRTPByTheExpectedPath(b *bed) {
	c := b.connect()
	const rounds = 25
	for range rounds {
		c.converse(c.rtp[caller], c.rtp[callee])
	}
	equal(b, "observations", len(c.take()), 4*rounds)
	// The SDP names the sources, so not even the first packets need the sockets.
	equal(b, "packets by the kernel", b.metric("packets_total", "kernel"), b.ifKernel(4*rounds))
	equal(b, "packets by userspace", b.metric("packets_total", "userspace"), 4*rounds-b.ifKernel(4*rounds))
	equal(b, "caller's source", c.Source(caller), c.rtp[caller].addr)
	equal(b, "callee's source", c.Source(callee), c.rtp[callee].addr)
}

func observesEveryShapeOfRTP(b *bed) {
	extended := rtp.Header{CSRC: []uint32{1, 2, 3}}
	b.must(extended.SetExtension(1, []byte("level")))
	shapes := []rtp.Packet{
		{Payload: pattern(160)},
		{Payload: pattern(1)},
		{},
		{Header: rtp.Header{Marker: true, PayloadType: 96}, Payload: pattern(1100)},
		{Header: extended, Payload: pattern(161)},
		{Header: rtp.Header{Padding: true, PaddingSize: 7}, Payload: pattern(15)},
		{Header: rtp.Header{Padding: true, PaddingSize: 200}},
		// SRTP: the last byte, 39, is part of the tag and no padding count.
		{Payload: pattern(20)},
	}
	c := b.latched()
	for _, from := range []packet.Side{caller, callee} {
		const ttl = 37
		ipv6 := c.subnets[from].Is6()
		if ipv6 {
			c.rtp[from].setOption(unix.IPPROTO_IPV6, unix.IPV6_UNICAST_HOPS, ttl)
		} else {
			c.rtp[from].setOption(unix.IPPROTO_IP, unix.IP_TTL, ttl)
		}
		for i, p := range shapes {
			for sequence, needed := range map[uint16]int{65528: meter.SampleBytes, 65535: meter.HeadBytes} {
				p.SequenceNumber, p.Timestamp, p.SSRC = sequence, 0xfffffff0, 0xcafe0001
				datagram := marshal(p)
				if i == len(shapes)-1 {
					datagram[0] |= 0x20
				}
				equal(b, "packets by the kernel", c.inKernel(func() { c.carry(c.rtp[from], c.rtp[from.Other()], datagram) }), b.ifKernel(1))
				got := c.take()[0]
				want := meter.Observation{
					SSRC: p.SSRC, Timestamp: p.Timestamp, Sequence: sequence, Size: uint16(len(p.Payload)),
					PayloadType: p.PayloadType, Marker: p.Marker, TTL: ttl, IPv6: ipv6,
				}
				if diff := cmp.Diff(want, got.Observation, cmpopts.IgnoreFields(want, "At", "Payload")); diff != "" || got.from != from {
					b.Errorf("shape %d from the %v is from the %v (-want +got):\n%s", i, from, got.from, diff)
				}
				if !bytes.HasPrefix(p.Payload, got.Payload) || len(got.Payload) < min(needed, len(p.Payload)) {
					b.Errorf("shape %d, sequence %d: payload %x", i, sequence, got.Payload)
				}
			}
		}
	}
}

// stalled runs f while the link's loop waits in a Handler call. The packet
// that stalls it leaves the first event.
func (c *call) stalled(f func()) {
	c.Helper()
	entered, resume := make(chan struct{}), make(chan struct{})
	defer c.rtp[caller].expect(sampled)
	defer close(resume)
	c.Flush()
	c.locked(func() {
		c.onRTP = func() {
			c.onRTP = nil
			close(entered)
			<-resume
		}
	})
	// A sampled packet is not held back, and this one has nothing to wait behind.
	c.rtp[callee].send(sampled)
	<-entered
	f()
}

// awaitStamps waits until the kernel stamps packets as they arrive, which it
// starts to do in the background once a socket has asked.
func (c *call) awaitStamps() {
	c.eventually("stamps", func() bool {
		var resumed time.Time
		c.stalled(func() {
			c.rtp[caller].send(c.next())
			time.Sleep(time.Millisecond)
			resumed = time.Now()
		})
		c.rtp[callee].receive()
		return c.take()[1].At.Before(resumed)
	})
}

func stampsArrivalNotDelivery(b *bed) {
	c := b.latched()
	c.awaitStamps()
	sent := time.Now()
	c.carry(c.rtp[caller], c.rtp[callee], c.next())
	received := time.Now()
	at := c.take()[0].At
	if at.Before(sent.Add(-minStep)) || at.After(received.Add(minStep)) {
		b.Errorf("arrival at %v is not between %v and %v", at, sent, received)
	}
	equal(b, "has a monotonic reading", at.String() != at.Round(0).String(), true)
	equal(b, "LastHeard is off by", c.LastHeard().Sub(at), 0)
}

// The first packets queue in the socket before the flow is latched; later ones
// are too large for the kernel, or arrive in fragments.
func keepsOrderAcrossPaths(b *bed) {
	c := b.connect()
	c.sequence = 1000 // so that the kernel's last packet here does not seem to precede one below
	c.awaitStamps()
	c.Configure(caller, Peer{})
	c.Configure(caller, c.peer(caller))
	var sent [][]byte
	send := func(sizes ...int) {
		for _, size := range sizes {
			sent = append(sent, sized(uint16(len(sent)), size))
			c.rtp[caller].send(sent[len(sent)-1])
		}
	}
	c.locked(func() {
		send(160, 160, 160) // The first is sampled, so the Handler is called at once.
		b.eventually("the latch", func() bool { return c.Source(caller).IsValid() })
		send(160, 160, 4000, 160, 1460, 4000, 160, 160, 4000)
	})
	for range sent {
		got := c.rtp[callee].receive()
		equal(b, "packet is intact", slices.ContainsFunc(sent, func(p []byte) bool { return bytes.Equal(p, got) }), true)
	}
	events := c.take()
	equal(b, "observations", len(events), len(sent))
	for i, e := range events {
		equal(b, "sequence number", int(e.Sequence), i)
		equal(b, "size", int(e.Size), len(sent[i])-packet.RTPHeaderSize)
	}
}

func relaysRTCP(b *bed) {
	c := b.latched()
	c.carry(c.rtcp[caller], c.rtcp[callee], receiverReport)
	c.carry(c.rtcp[callee], c.rtcp[caller], receiverReport)

	c.locked(func() { c.onRTCP = func([]byte) []byte { return nil } })
	c.rtcp[caller].send(receiverReport)
	var events []event
	b.eventually("three reports", func() bool { events = append(events, c.take()...); return len(events) == 3 })
	for i, from := range []packet.Side{caller, callee, caller} {
		equal(b, "is RTCP", events[i].rtcp, true)
		equal(b, "side", events[i].from, from)
	}

	c.locked(func() { c.onRTCP = func(d []byte) []byte { return append(d, "more"...) } })
	c.rtcp[caller].send(receiverReport)
	c.rtcp[callee].expect(slices.Concat(receiverReport, []byte("more")))

	equal(b, "SendRTCP", c.SendRTCP(callee, receiverReport), true)
	c.rtcp[callee].expect(receiverReport)
}

func convertsMultiplexing(b *bed) {
	c := b.latched()
	// Recognised on the RTP port, from either of the peer's, though Mux is not set.
	c.carry(c.rtp[caller], c.rtcp[callee], receiverReport)
	crossed := *c.rtcp[caller]
	crossed.relay = c.rtp[caller].relay
	c.carry(&crossed, c.rtcp[callee], receiverReport)

	c.change(callee, func(p *Peer) { p.Mux = true })
	c.carry(c.rtcp[caller], c.rtp[callee], receiverReport)
	c.carry(c.rtp[callee], c.rtcp[caller], receiverReport)
	c.SendRTCP(callee, receiverReport)
	c.rtp[callee].expect(receiverReport)
	for _, e := range c.take() {
		equal(b, "is RTCP", e.rtcp, true)
	}
	c.converse(c.rtp[caller], c.rtp[callee])
}

func sortsOtherProtocols(b *bed) {
	c := b.latched()
	for _, pair := range [][2]*endpoint{c.rtp, c.rtcp} {
		before := c.LastHeard()
		c.refuse(pair[caller], stunBinding, "keep_alive")
		equal(b, "a keep-alive is heard", c.LastHeard().After(before), true)
		c.refuse(pair[caller], nil, "keep_alive")
		c.refuse(pair[caller], []byte("neither RTP nor anything else"), "invalid")
		c.refuse(pair[caller], c.next()[:11], "invalid")
		c.refuse(pair[caller], append([]byte{0x8f}, c.next()[1:60]...), "invalid") // 15 CSRCs do not fit
		c.refuse(pair[caller], append([]byte{0x90}, c.next()[1:]...), "invalid")   // nor does the extension
		c.carry(pair[caller], pair[callee], dtlsHello)
		c.carry(pair[callee], pair[caller], zrtpHello)
	}
	c.refuse(c.rtcp[caller], c.next(), "invalid")
	equal(b, "Handler calls", len(c.take()), 0)
}

func relaysOpaqueMedia(b *bed) {
	c := b.latched()
	for _, side := range []packet.Side{caller, callee} {
		c.change(side, func(p *Peer) { p.Opaque = true })
	}
	for _, datagram := range [][]byte{[]byte("\x00\x00\x01\x02"), c.next(), receiverReport, stunBinding} {
		c.carry(c.rtp[caller], c.rtp[callee], datagram)
		c.carry(c.rtp[callee], c.rtp[caller], datagram)
	}
	c.refuse(c.endpoint(caller, strangeHost, rtpChannel), []byte("fax"), "stranger")
	equal(b, "Handler calls", len(c.take()), 0)
}

func givesRTPBeforeRTCP(b *bed) {
	c := b.latched()
	c.awaitStamps()
	const burst = 20
	for _, reporter := range []*endpoint{c.rtcp[caller], c.rtp[caller]} {
		c.stalled(func() {
			for range burst {
				c.rtp[caller].send(c.next())
			}
			reporter.send(receiverReport)
		})
		c.rtcp[callee].expect(receiverReport)
		equal(b, "place of the RTCP", slices.IndexFunc(c.take(), func(e event) bool { return e.rtcp }), 1+burst)
	}
}
