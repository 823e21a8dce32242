package forward

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/testenv"
)

// offload says whether an interface leaves checksums unfinished.
func offload(t *testing.T, ns *testenv.Namespace, device, state string) {
	t.Helper()
	if out, err := ns.Command(testenv.Program(t, "ethtool"), "-K", device, "tx", state).CombinedOutput(); err != nil {
		t.Fatalf("ethtool: %v: %s", err, out)
	}
}

// tap returns a function that yields, in turn, each frame that an endpoint is sent.
func (c *call) tap(side packet.Side) func() gopacket.Packet {
	var fd int
	c.far[side].Do(func() {
		all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		device, err := net.InterfaceByName("eth0")
		c.must(err)
		fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
		c.must(err)
		c.must(unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: device.Index}))
	})
	c.Cleanup(func() { _ = unix.Close(fd) })
	return func() gopacket.Packet {
		for {
			// A tap sees a frame before the socket does, so there is no need to wait.
			frame := make([]byte, 2048)
			n, from, err := unix.Recvfrom(fd, frame, unix.MSG_DONTWAIT)
			c.must(err)
			p := gopacket.NewPacket(frame[:n], layers.LayerTypeEthernet, gopacket.Default)
			if from.(*unix.SockaddrLinklayer).Pkttype == unix.PACKET_HOST && p.Layer(layers.LayerTypeUDP) != nil {
				return p
			}
		}
	}
}

// checkHeaders verifies a frame from the relay, and returns its UDP checksum.
func (b *bed) checkHeaders(p gopacket.Packet) uint16 {
	b.Helper()
	const expeditedForwarding = 46 // RFC 3246 §2.7
	switch ip := p.NetworkLayer().(type) {
	case *layers.IPv4:
		err, result := ip.VerifyChecksum()
		b.must(err)
		equal(b, "IPv4 checksum is valid", result.Valid, true)
		equal(b, "DSCP, TTL and flags", [3]uint8{ip.TOS >> 2, ip.TTL, uint8(ip.Flags)}, [3]uint8{expeditedForwarding, 64, 0})
	case *layers.IPv6:
		equal(b, "DSCP and hop limit", [2]uint8{ip.TrafficClass >> 2, ip.HopLimit}, [2]uint8{expeditedForwarding, 64})
	}
	udp := p.Layer(layers.LayerTypeUDP).(*layers.UDP)
	b.must(udp.SetNetworkLayerForChecksum(p.NetworkLayer()))
	err, result := udp.VerifyChecksum()
	b.must(err)
	equal(b, "UDP checksum is valid", result.Valid, true)
	return udp.Checksum
}

// The relay's interfaces have offload off, so what the tap sees is final. With
// it on at the senders, the program meets unfinished checksums too.
func TestHeadersOnTheWire(t *testing.T) {
	n := namespaces(t)
	offload(t, n.relay, "eth0", "off")
	offload(t, n.relay, "eth1", "off")
	for _, state := range []string{"on", "off"} {
		offload(t, n.far[caller], "eth0", state)
		offload(t, n.far[callee], "eth0", state)
		for name, network := range map[string]network{"4-4": n, "6-6": n.on(subnets6, subnets6), "4-6": n.on(subnets4, subnets6)} {
			for _, kernel := range []bool{false, true} {
				t.Run(fmt.Sprintf("%s/sender offload %s/kernel %t", name, state, kernel), func(t *testing.T) {
					checkChecksums(setup{network: network, kernel: kernel}.start(t))
				})
			}
		}
	}
}

func checkChecksums(b *bed) {
	c := b.latched()
	random := rand.New(rand.NewPCG(1, 2))
	for _, from := range []packet.Side{caller, callee} {
		sender, receiver, captured := c.rtp[from], c.rtp[from.Other()], c.tap(from.Other())
		carry := func(datagram []byte) uint16 {
			c.carry(sender, receiver, datagram)
			return b.checkHeaders(captured())
		}
		const packets = 30
		equal(b, "packets by the kernel", c.inKernel(func() {
			for range packets {
				equal(b, "has a checksum", carry(sized(uint16(random.Uint32()), random.IntN(1200))) != 0, true)
			}
		}), b.ifKernel(packets))

		// Adding the checksum to the data makes the next one compute to zero,
		// which is sent as all ones (RFC 768).
		zeroed := append(c.next(), 0, 0)
		equal(b, "checksum", carry(binary.BigEndian.AppendUint16(slices.Clone(zeroed[:len(zeroed)-2]), carry(zeroed))), 0xffff)

		if c.subnets[from].Is4() {
			sender.setOption(unix.SOL_SOCKET, unix.SO_NO_CHECK, 1)
			staysZero := b.kernel && c.subnets[from.Other()].Is4()
			equal(b, "a zero checksum stays zero", carry(c.next()) == 0, staysZero)
		}
	}
}
