package forward

import (
	"bytes"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sys/unix"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward/fastpath"
	"github.com/xrsbc/xrsbc/xr/meter"
)

func TestKernel(t *testing.T) {
	setup{namespaces(t), true, Config{Unlimited: true}}.run(t, "4-4", []func(*bed){
		reportsFullRing,
		readsRTPAsGoDoes,
		ignoresAnEarlierFlowsObservations,
		leavesOtherTrafficAlone,
		attachesOnlyWhereNeeded,
		followsRoutes,
		saysWhyPacketsStray,
		blamesNoLossOnAStrangersFlood,
		ownsUpToAFailedRewrite,
		forwardsFirstPacketsWhileGoIsBusy,
		latchesOnlyToTheAddressThatWasPresumed,
		neverMixesTwoRules,
	})
}

func wantError(tb testing.TB, err error, words ...string) {
	tb.Helper()
	for _, w := range words {
		if err == nil || !strings.Contains(err.Error(), w) {
			tb.Errorf("got error %v, want one that says %q", err, w)
		}
	}
}

func TestKernelRefusesLoopback(t *testing.T) {
	local := loopback().local()
	c := Config{Addresses: local[:], MinPort: minTestPort, MaxPort: maxTestPort, Metrics: prometheus.NewRegistry()}
	b := &bed{TB: t}
	before := b.descriptors()
	_, err := NewKernel(c)
	wantError(t, err, "loopback", "Ethernet")
	equal(t, "descriptors", b.descriptors(), before)

	f, err := NewUserspace(c) // would panic if the metrics had been registered
	b.must(err)
	b.must(f.Close())
}

func TestKernelNeedsTwoCapabilities(t *testing.T) {
	n := namespaces(t)
	local := n.local()
	b := &bed{TB: t}
	with := func(capabilities ...int) (f Forwarder, err error) {
		// Capabilities belong to a thread, and Do keeps us on one.
		n.relay.Do(func() {
			header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
			var held [2]unix.CapUserData
			b.must(unix.Capget(&header, &held[0]))
			fewer := held
			fewer[0].Effective, fewer[1].Effective = 0, 0
			for _, c := range capabilities {
				fewer[c/32].Effective |= 1 << (c % 32)
			}
			b.must(unix.Capset(&header, &fewer[0]))
			f, err = NewKernel(Config{Addresses: local[:], MinPort: minTestPort, MaxPort: maxTestPort, Lease: time.Minute})
			b.must(unix.Capset(&header, &held[0]))
		})
		return f, err
	}
	for _, tooFew := range [][]int{nil, {unix.CAP_BPF}, {unix.CAP_NET_ADMIN}} {
		_, err := with(tooFew...)
		wantError(t, err, "CAP_BPF", "CAP_NET_ADMIN")
	}
	f, err := with(unix.CAP_BPF, unix.CAP_NET_ADMIN)
	b.must(err)
	b.must(f.Close())
}

func reportsFullRing(b *bed) {
	c := b.latched()
	const sent = fastpath.RingBytes / 56 // no record of these packets is smaller
	var missed int
	// The packet after the overflow goes by the kernel, then by the socket.
	for _, size := range []int{160, 3000} {
		c.stalled(func() {
			for range sent {
				c.rtp[caller].send(c.next())
			}
			// The receiver's buffer has overflowed too. A new receiver shows that packets still pass.
			c.rtp[callee] = c.endpoint(callee, mediaHost, rtpChannel)
			c.Configure(callee, c.peer(callee))
			c.carry(c.rtp[caller], c.rtp[callee], c.next())
		})
		c.Flush()
		c.sequence++
		c.carry(c.rtp[caller], c.rtp[callee], sized(c.sequence, size))

		events := c.take()[1:]
		for i, e := range events[1:] {
			equal(b, "Missed", e.Missed, uint32(e.Sequence-events[i].Sequence-1))
			missed += int(e.Missed)
		}
		last := events[len(events)-1]
		equal(b, "last observation", last.Sequence, c.sequence)
		equal(b, "the ring overflowed", last.Missed > 0, true)
	}
	equal(b, "missed observations", b.metric("observations_missed_total", ""), missed)
}

// A leg may get the socket of one whose observations are still in the ring.
func ignoresAnEarlierFlowsObservations(b *bed) {
	c := b.latched()
	c.loop.mu.Lock()
	c.carry(c.rtp[caller], c.rtp[callee], c.next())
	c.legs[caller].progress.serial++
	c.loop.unlock()
	equal(b, "observations", len(c.take()), 0)
}

func readsRTPAsGoDoes(b *bed) {
	c := b.latched()
	random := rand.New(rand.NewPCG(3, 4))
	var valid int
	carried := c.inKernel(func() {
		for range 2000 {
			datagram := make([]byte, 2+random.IntN(100))
			for i := range datagram {
				datagram[i] = byte(random.IntN(8) * random.IntN(2)) // small, so that lengths often fit
			}
			datagram[0], datagram[1] = 0x80|byte(random.IntN(80)), byte(random.IntN(256))
			var want meter.Observation
			if packet.Classify(datagram) == packet.RTCP {
				continue
			} else if !packet.ParseRTP(datagram, &want) {
				c.rtp[caller].send(datagram)
				equal(b, "observations of what is not RTP", len(c.take()), 0)
				continue
			}
			valid++
			c.carry(c.rtp[caller], c.rtp[callee], datagram)
			got := c.take()[0]
			if got.Size != want.Size || !bytes.HasPrefix(want.Payload, got.Payload) {
				b.Fatalf("%x: got %d bytes, %x; want %x", datagram, got.Size, got.Payload, want.Payload)
			}
		}
	})
	equal(b, "enough were valid", valid > 400, true)
	equal(b, "packets by the kernel", carried, valid)
}

func leavesOtherTrafficAlone(b *bed) {
	c := b.latched()
	service := b.listen(b.relay, netip.AddrPortFrom(b.host(caller, relayHost), 0))
	client := *c.rtp[caller]
	client.relay = service.LocalAddr().(*net.UDPAddr).AddrPort()
	equal(b, "packets by the kernel", c.inKernel(func() {
		c.carry(&client, &endpoint{bed: b, conn: service, relay: client.addr}, c.next())

		raw, err := c.rtp[caller].conn.SyscallConn()
		b.must(err)
		b.must(raw.Control(func(fd uintptr) {
			b.must(unix.SetsockoptString(int(fd), unix.IPPROTO_IP, unix.IP_OPTIONS, "\x01\x01\x01\x00"))
		}))
		c.carry(c.rtp[caller], c.rtp[callee], c.next())
	}), 0)
	equal(b, "observations", len(c.take()), 1)
}

// attached names each interface once for each program on it.
func (b *bed) attached() (names string) {
	b.relay.Do(func() {
		interfaces, err := net.Interfaces()
		b.must(err)
		for _, i := range interfaces {
			result, err := link.QueryPrograms(link.QueryOptions{Target: i.Index, Attach: ebpf.AttachTCXIngress})
			b.must(err)
			names += strings.Repeat(i.Name+" ", len(result.Programs))
		}
	})
	return names
}

func attachesOnlyWhereNeeded(b *bed) {
	equal(b, "interfaces", b.attached(), "eth0 eth1 ")
	b.must(b.forwarder.Close())
	equal(b, "interfaces after Close", b.attached(), "")

	// With one side on loopback, the call goes by the sockets.
	mixed := b.setup
	mixed.subnets[callee], mixed.far[callee] = loopback().subnets[callee], b.relay
	c := mixed.start(b).latched()
	equal(b, "interfaces", b.attached(), "eth0 ")
	equal(b, "packets by the kernel", c.inKernel(func() { c.converse(c.rtp[caller], c.rtp[callee]) }), 0)
}

func followsRoutes(b *bed) {
	c := b.latched()
	await := func(what string, size, byKernel int) {
		b.eventually(what, func() bool {
			return c.inKernel(func() { c.rtp[caller].send(sized(0, size)) }) == byKernel
		})
	}
	peer := b.host(callee, mediaHost).String()

	b.relay.IP("route add unreachable " + peer)
	await("the flow to leave the kernel for want of a route", 160, 0)
	b.relay.IP("route replace " + peer + " via " + b.host(callee, sipHost).String() + " mtu 600")
	await("the flow to return, through a gateway", 600-40, 1)
	await("a packet over the route's MTU to go by the socket", 600-40+1, 0)

	b.relay.IP("tuntap add tun0 mode tun", "link set tun0 up", "route replace "+peer+" dev tun0")
	await("the flow to leave the kernel for a tunnel", 160, 0)
	b.relay.IP("link delete tun0")
	await("the flow to return", 1000, 1)
}
