package forward

import (
	"bytes"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/rtp"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

var (
	// sampled is RTP that ends a batch.
	sampled        = sized(meter.SampleEvery, 160)
	receiverReport = []byte{0x80, 201, 0, 1, 1, 2, 3, 4}
	stunBinding    = []byte("\x00\x01\x00\x00\x21\x12\xa4\x42twelve bytes")
	dtlsHello      = []byte("\x16\xfe\xfd\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01\x01")
	zrtpHello      = []byte("\x10\x00\x00\x01ZRTP\x01\x02\x03\x04hello")
)

func pattern(size int) []byte {
	b := make([]byte, size)
	for i := range b {
		b[i] = byte(i + size)
	}
	return b
}

func marshal(p rtp.Packet) []byte {
	p.Version = 2
	b, err := p.Marshal()
	if err != nil {
		panic(err)
	}
	return b
}

func sized(sequence uint16, size int) []byte {
	return marshal(rtp.Packet{Header: rtp.Header{SequenceNumber: sequence, SSRC: 7}, Payload: pattern(size)})
}

// An event is one call of a Handler.
type event struct {
	meter.Observation
	from packet.Side
	rtcp bool
}

// A call is a link, its two peers, and a Handler that records what it is told.
type call struct {
	*bed
	*Link
	rtp, rtcp [2]*endpoint
	sequence  uint16

	// mu is the Handler's lock. Holding it stalls the link's loop.
	mu     sync.Mutex
	events []event
	// unsent holds, for each call of Unsent, the observation that it is about.
	unsent []event
	onRTP  func()
	onRTCP func([]byte) []byte
}

// An endpoint is a socket that talks to one port of the relay.
type endpoint struct {
	*bed
	conn        *net.UDPConn
	addr, relay netip.AddrPort
}

// dial opens a link, but configures neither side.
func (b *bed) dial() *call {
	b.Helper()
	c := &call{bed: b}
	var err error
	c.Link, err = b.open(c)
	b.must(err)
	for _, side := range []packet.Side{caller, callee} {
		c.rtp[side] = c.endpoint(side, mediaHost, rtpChannel)
		c.rtcp[side] = c.endpoint(side, mediaHost, rtcpChannel)
	}
	return c
}

// connect opens a link between two ordinary peers.
func (b *bed) connect() *call {
	b.Helper()
	c := b.dial()
	c.Configure(caller, c.peer(caller))
	c.Configure(callee, c.peer(callee))
	return c
}

// latched connects, and has media flow both ways. It leaves no events behind.
func (b *bed) latched() *call {
	b.Helper()
	c := b.connect()
	c.converse(c.rtp[caller], c.rtp[callee])
	c.take()
	return c
}

func (c *call) endpoint(side packet.Side, host int, ch channel) *endpoint {
	conn := c.listen(c.far[side], netip.AddrPortFrom(c.host(side, host), 0))
	return &endpoint{c.bed, conn, conn.LocalAddr().(*net.UDPAddr).AddrPort(), c.relayPort(side, ch)}
}

func (c *call) relayPort(side packet.Side, ch channel) netip.AddrPort {
	return netip.AddrPortFrom(c.host(side, relayHost), c.Port(side)+uint16(ch))
}

func (c *call) peer(side packet.Side) Peer {
	return Peer{RTP: c.rtp[side].addr, RTCP: c.rtcp[side].addr, Signalling: c.host(side, sipHost)}
}

// change configures a side as an ordinary peer but for an edit.
func (c *call) change(side packet.Side, edit func(*Peer)) {
	p := c.peer(side)
	edit(&p)
	c.Configure(side, p)
}

// next returns an RTP packet unlike any before it.
func (c *call) next() []byte {
	c.sequence++
	return sized(c.sequence, 160)
}

// carry checks that a datagram is the next thing that its receiver gets.
func (c *call) carry(from, to *endpoint, datagram []byte) {
	c.Helper()
	from.send(datagram)
	to.expect(datagram)
}

// converse checks that RTP passes twice each way: once to latch, once latched.
func (c *call) converse(a, b *endpoint) {
	c.Helper()
	for range 2 {
		c.carry(a, b, c.next())
		c.carry(b, a, c.next())
	}
}

// refuse checks that a datagram is dropped for a reason, and that the Handler is told
// it was not sent if, and only if, it was measured.
func (c *call) refuse(from *endpoint, datagram []byte, reason string) {
	c.Helper()
	before := c.metric("dropped_total", reason)
	measured, unsent := c.counts()
	from.send(datagram)
	c.awaitDrops(reason, before+1)
	measuredNow, unsentNow := c.counts()
	equal(c, "packets not sent", unsentNow-unsent, measuredNow-measured)
}

// counts returns how many RTP packets are among the events, and how many were not sent.
func (c *call) counts() (measured, unsent int) {
	c.Flush()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, e := range c.events {
		if !e.rtcp {
			measured++
		}
	}
	return measured, len(c.unsent)
}

// inKernel returns how many packets the kernel forwarded during f.
func (c *call) inKernel(f func()) int {
	c.Flush()
	before := c.metric("packets_total", "kernel")
	f()
	c.Flush()
	return c.metric("packets_total", "kernel") - before
}

// take returns and forgets the events so far.
func (c *call) take() []event {
	c.Flush()
	c.mu.Lock()
	defer c.mu.Unlock()
	events := c.events
	c.events = nil
	return events
}

// locked runs f while the Handler cannot.
func (c *call) locked(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

func (c *call) RTP(from packet.Side, o *meter.Observation) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := event{Observation: *o, from: from}
	e.Payload = slices.Clone(o.Payload)
	c.events = append(c.events, e)
	if c.onRTP != nil {
		c.onRTP()
	}
}

func (c *call) RTCP(from packet.Side, at time.Time, datagram []byte) []byte {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.events = append(c.events, event{meter.Observation{At: at}, from, true})
	if c.onRTCP != nil {
		return c.onRTCP(datagram)
	}
	return datagram
}

func (c *call) Unsent(to packet.Side, at time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.IndexFunc(c.events, func(e event) bool { return e.from == to.Other() && e.At.Equal(at) })
	if i < 0 {
		c.Errorf("told that a packet was not sent to the %v before being told of the packet", to)
		return
	}
	c.unsent = append(c.unsent, c.events[i])
}

func (e *endpoint) send(datagram []byte) {
	e.Helper()
	_, err := e.conn.WriteToUDPAddrPort(datagram, e.relay)
	e.must(err)
}

func (e *endpoint) receive() []byte {
	e.Helper()
	e.must(e.conn.SetReadDeadline(time.Now().Add(patience)))
	buffer := make([]byte, 8<<10)
	n, from, err := e.conn.ReadFromUDPAddrPort(buffer)
	e.must(err)
	equal(e, "sender", from, e.relay)
	return buffer[:n]
}

func (e *endpoint) expect(want []byte) {
	e.Helper()
	if got := e.receive(); !bytes.Equal(got, want) {
		e.Fatalf("%v received %d bytes, %.16x…, want %d, %.16x…", e.addr, len(got), got, len(want), want)
	}
}
