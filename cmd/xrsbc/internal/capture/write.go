package capture

import (
	"bytes"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/xrsbc/xrsbc/internal/trace"
)

// FromTrace returns a pcap file of a call's packets. Their addresses, times and
// payloads are real, and the rest of each IP, UDP and TCP header is made up.
func FromTrace(t *trace.Trace) ([]byte, error) {
	const snapLength = 1 << 16
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	if err := w.WriteFileHeader(snapLength, layers.LinkTypeRaw); err != nil {
		return nil, err
	}
	sent := streams{}
	for _, p := range t.Packets() {
		frame, err := sent.frame(&p)
		if err == nil {
			err = w.WritePacket(gopacket.CaptureInfo{Timestamp: p.Time, CaptureLength: len(frame), Length: len(frame)}, frame)
		}
		if err != nil {
			return nil, err
		}
	}
	return file.Bytes(), nil
}

// streams counts the bytes that TCP has carried from one address to another.
type streams map[[2]netip.AddrPort]uint32

func (sent streams) frame(p *trace.Packet) ([]byte, error) {
	from, to := p.Ends()
	var transport interface {
		gopacket.SerializableLayer
		SetNetworkLayerForChecksum(gopacket.NetworkLayer) error
	} = &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	protocol := layers.IPProtocolUDP
	if p.Kind == trace.TCP || p.Kind == trace.TLS {
		from, to = inClear(from), inClear(to)
		forth, back := [2]netip.AddrPort{from, to}, [2]netip.AddrPort{to, from}
		protocol, transport = layers.IPProtocolTCP, &layers.TCP{
			SrcPort: layers.TCPPort(from.Port()), DstPort: layers.TCPPort(to.Port()),
			Seq: 1 + sent[forth], Ack: 1 + sent[back], ACK: true, PSH: true, Window: 0xffff,
		}
		sent[forth] += uint32(len(p.Data) + p.Clipped)
	}
	ip := ipHeader(from.Addr(), to.Addr(), protocol)
	if err := transport.SetNetworkLayerForChecksum(ip); err != nil {
		return nil, err
	}
	frame := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(frame, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, transport, gopacket.Payload(p.Data))
	return frame.Bytes(), err
}

// inClear replaces the port of SIP over TLS, on which Wireshark would not look for plain text.
func inClear(a netip.AddrPort) netip.AddrPort {
	if a.Port() == 5061 {
		return netip.AddrPortFrom(a.Addr(), 5060)
	}
	return a
}

type networkHeader interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

// ipHeader writes an address that is unknown as zeros.
func ipHeader(from, to netip.Addr, protocol layers.IPProtocol) networkHeader {
	const hops = 64
	src, dst := from.As16(), to.As16()
	if from.Is6() || to.Is6() {
		return &layers.IPv6{Version: 6, HopLimit: hops, NextHeader: protocol, SrcIP: src[:], DstIP: dst[:]}
	}
	return &layers.IPv4{Version: 4, TTL: hops, Protocol: protocol, SrcIP: src[12:], DstIP: dst[12:]}
}
