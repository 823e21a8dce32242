package capture

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
)

// These headers are read here, and not by gopacket's layers, because only a few
// fields are needed and a packet cut by the snapshot length must still count.

// outcome is what became of a frame.
type outcome uint8

const (
	decoded outcome = iota
	skipped         // another protocol, or a fragment that completes nothing
	malformed
	tooDeep
	unknownLink
)

var be = binary.BigEndian

func (r *Reader) decodeLink(linkType layers.LinkType, frame []byte) outcome {
	const outgoing = 4 // PACKET_OUTGOING in Linux
	tap := &r.packet.Tap
	switch linkType {
	case layers.LinkTypeEthernet:
		return r.decodeEtherType(holdsEthernet, frame)
	case layers.LinkTypeLinuxSLL:
		if len(frame) >= 16 {
			tap.Outgoing = frame[1] == outgoing
			return r.decodeEtherType(etherType(frame[14:]), frame[16:])
		}
	case layers.LinkTypeLinuxSLL2:
		if len(frame) >= 20 {
			tap.Interface, tap.Outgoing = be.Uint32(frame[4:]), frame[10] == outgoing
			return r.decodeEtherType(etherType(frame), frame[20:])
		}
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		// The address family is numbered differently on each system.
		if len(frame) >= 4 {
			return r.decodeIP(frame[4:])
		}
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, 12, 14: // the last two are DLT_RAW
		return r.decodeIP(frame)
	default:
		return unknownLink
	}
	return malformed
}

func etherType(field []byte) layers.EthernetType { return layers.EthernetType(be.Uint16(field)) }

// decodeEtherType reads data as the given protocol.
func (r *Reader) decodeEtherType(protocol layers.EthernetType, data []byte) outcome {
	const oldQinQ = 0x9100
	for {
		switch protocol {
		case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
			return r.decodeIP(data)
		case holdsEthernet:
			if len(data) < 14 {
				return malformed
			}
			protocol, data = etherType(data[12:]), data[14:]
		case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ, oldQinQ:
			if len(data) < 4 {
				return malformed
			}
			r.packet.Tap.VLAN = be.Uint16(data) & 0x0FFF
			protocol, data = etherType(data[2:]), data[4:]
		case layers.EthernetTypeMPLSUnicast, layers.EthernetTypeMPLSMulticast:
			return r.decodeMPLS(data)
		case layers.EthernetTypePPPoESession:
			return r.decodePPPoE(data)
		default:
			return r.skip(Protocol{EtherType: max(protocol, firstEtherType-1)}) // all lengths count as one
		}
	}
}

// datagram is what an IP header tells of what follows it.
type datagram struct {
	src, dst netip.Addr
	protocol layers.IPProtocol
	// data is the captured part of length bytes.
	data   []byte
	length int
}

// take drops link padding from d.data, and then a header of n bytes.
func (d *datagram) take(n int) bool {
	d.data = d.data[:min(len(d.data), d.length)]
	if n > len(d.data) {
		return false
	}
	d.data, d.length = d.data[n:], d.length-n
	return true
}

func (r *Reader) decodeIP(data []byte) outcome {
	switch {
	case len(data) >= 20 && data[0]>>4 == 4:
		return r.decodeIPv4(data)
	case len(data) >= 40 && data[0]>>4 == 6:
		return r.decodeIPv6(data)
	}
	return malformed
}

// decodeIPv4 follows RFC 791 §3.1.
func (r *Reader) decodeIPv4(ip []byte) outcome {
	d := datagram{
		src: netip.AddrFrom4([4]byte(ip[12:])), dst: netip.AddrFrom4([4]byte(ip[16:])),
		protocol: layers.IPProtocol(ip[9]), data: ip, length: int(be.Uint16(ip[2:])),
	}
	if d.length == 0 { // left for the network card to fill in
		d.length = len(ip)
	}
	if header := int(ip[0]&0x0F) * 4; header < 20 || !d.take(header) {
		return malformed
	}
	r.packet.TTL = ip[8]
	place := be.Uint16(ip[6:])
	f := fragment{id: uint32(be.Uint16(ip[4:])), offset: int(place&0x1FFF) * 8, more: place&0x2000 != 0}
	if !r.fragments.assemble(&d, f, r.packet.At) {
		return skipped
	}
	return r.decodeTransport(&d)
}

// decodeIPv6 follows RFC 8200 §3 and §4.
func (r *Reader) decodeIPv6(ip []byte) outcome {
	d := datagram{
		src: netip.AddrFrom16([16]byte(ip[8:])), dst: netip.AddrFrom16([16]byte(ip[24:])),
		protocol: layers.IPProtocol(ip[6]), data: ip[40:], length: int(be.Uint16(ip[4:])),
	}
	r.packet.TTL = ip[7]
	for {
		header := d.data
		switch d.protocol {
		case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
			if len(header) < 2 || !d.take(8+8*int(header[1])) {
				return malformed
			}
			d.protocol = layers.IPProtocol(header[0])
		case layers.IPProtocolIPv6Fragment:
			if !d.take(8) {
				return malformed
			}
			d.protocol = layers.IPProtocol(header[0])
			f := fragment{id: be.Uint32(header[4:]), offset: int(be.Uint16(header[2:]) &^ 7), more: header[3]&1 != 0}
			if !r.fragments.assemble(&d, f, r.packet.At) {
				return skipped
			}
		default:
			return r.decodeTransport(&d)
		}
	}
}

func (r *Reader) decodeTransport(d *datagram) outcome {
	p, header := &r.packet, d.data
	switch d.protocol {
	case layers.IPProtocolUDP: // RFC 768
		if len(header) < 8 {
			return malformed
		}
		d.length = min(d.length, int(be.Uint16(header[4:])))
		if !d.take(8) {
			return malformed
		}
		if result, isTunnel := r.decodeUDPTunnel(d, be.Uint16(header[2:])); isTunnel {
			return result
		}
	case layers.IPProtocolTCP: // RFC 9293 §3.1
		const fin, syn, rst = 1, 2, 4
		if len(header) < 20 || header[12]>>4 < 5 || !d.take(int(header[12]>>4)*4) {
			return malformed
		}
		p.TCP, p.Sequence = true, be.Uint32(header[4:])
		p.Opens, p.Closes = header[13]&syn != 0, header[13]&(fin|rst) != 0
		if p.Opens {
			p.Sequence++
		}
	case layers.IPProtocolIPv4, layers.IPProtocolIPv6: // RFC 2003, RFC 2473, RFC 4213
		return r.enter(d.tunnel(0), holdsIP, d.data)
	case layers.IPProtocolGRE:
		return r.decodeGRE(d)
	case layers.IPProtocolMPLSInIP: // RFC 4023
		return r.enter(d.tunnel(0), layers.EthernetTypeMPLSUnicast, d.data)
	default:
		return r.skip(Protocol{IP: d.protocol})
	}
	p.Src, p.Dst = netip.AddrPortFrom(d.src, be.Uint16(header)), netip.AddrPortFrom(d.dst, be.Uint16(header[2:]))
	p.Payload, p.Missing = d.data, d.length-len(d.data)
	return decoded
}
