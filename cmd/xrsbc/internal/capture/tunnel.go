package capture

import (
	"hash/maphash"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// gopacket reads GRE, ERSPAN II, VXLAN and GTP-U. It has no ERSPAN III or TZSP,
// and reads MPLS and PPPoE only as part of a whole packet, which it allocates.

// MaxTunnels is how many tunnels may enclose a packet. A stack of MPLS labels is one.
const MaxTunnels = 8

// The UDP ports to which tunnels are sent.
const (
	portGTPU       = 2152
	portVXLAN      = 4789
	portLinuxVXLAN = 8472
	portTZSP       = 37008
)

const etherTypeERSPANIII = 0x22EB

// tunnels is what a Reader needs to open them.
type tunnels struct {
	// depth counts those that enclose the present packet.
	depth int

	gre    layers.GRE
	erspan layers.ERSPANII
	vxlan  layers.VXLAN
	gtp    layers.GTPv1U
	padded []byte
}

// tunnelID is a tunnel's ends, and the key, label or session in its header.
type tunnelID struct {
	src, dst netip.Addr
	key      uint32
	within   uint32
}

var tunnelSeed = maphash.MakeSeed()

// enter decodes a tunnel's content as the protocol that etherType names.
func (r *Reader) enter(id tunnelID, etherType layers.EthernetType, content []byte) outcome {
	r.depth++
	if r.depth > MaxTunnels {
		return tooDeep
	}
	id.within = r.packet.Tap.Tunnel
	r.packet.Tap.Tunnel = uint32(maphash.Comparable(tunnelSeed, id))
	return r.decodeEtherType(etherType, content)
}

// The EtherTypes of a tunnel's usual contents. Either version of IP is told by its header.
const (
	holdsEthernet = layers.EthernetTypeTransparentEthernetBridging
	holdsIP       = layers.EthernetTypeIPv4
)

func (d *datagram) tunnel(key uint32) tunnelID { return tunnelID{src: d.src, dst: d.dst, key: key} }

// decodeGRE follows RFC 2890, and draft-foschiano-erspan-03 for a switch's mirror.
func (r *Reader) decodeGRE(d *datagram) outcome {
	gre := &r.gre
	if gre.DecodeFromBytes(d.data, gopacket.NilDecodeFeedback) != nil {
		return malformed
	}
	switch {
	case gre.Protocol == etherTypeERSPANIII:
		return r.decodeERSPANIII(d, gre.Payload)
	case gre.Protocol != layers.EthernetTypeERSPAN:
		return r.enter(d.tunnel(gre.Key), gre.Protocol, gre.Payload)
	case !gre.SeqPresent: // type I has no header of its own
		return r.enter(d.tunnel(0), holdsEthernet, gre.Payload)
	case r.erspan.DecodeFromBytes(gre.Payload, gopacket.NilDecodeFeedback) != nil:
		return malformed
	}
	r.packet.Tap.VLAN = r.erspan.VLANIdentifier
	return r.enter(d.tunnel(uint32(r.erspan.SessionID)), holdsEthernet, r.erspan.Payload)
}

func (r *Reader) decodeERSPANIII(d *datagram, data []byte) outcome {
	const (
		headerSize, subheaderSize = 12, 8
		egress, hasSubheader      = 0x08, 0x01
		frameTypeIP               = 2
	)
	if len(data) < headerSize {
		return malformed
	}
	size, content := headerSize, holdsEthernet
	if data[11]&hasSubheader != 0 {
		size += subheaderSize
	}
	if len(data) < size {
		return malformed
	}
	if data[10]>>2&0x1F == frameTypeIP {
		content = holdsIP
	}
	r.packet.Tap.VLAN, r.packet.Tap.Outgoing = be.Uint16(data)&0x0FFF, data[11]&egress != 0
	return r.enter(d.tunnel(uint32(be.Uint16(data[2:])&0x03FF)), content, data[size:])
}

// decodeUDPTunnel opens a datagram that has both a tunnel's port and its header.
// The port alone shows nothing, as RTP may use any.
func (r *Reader) decodeUDPTunnel(d *datagram, port uint16) (result outcome, isTunnel bool) {
	switch port {
	case portVXLAN, portLinuxVXLAN:
		return r.decodeVXLAN(d)
	case portGTPU:
		return r.decodeGTPU(d)
	case portTZSP:
		return r.decodeTZSP(d)
	}
	return decoded, false
}

// decodeVXLAN follows RFC 7348 §5.
func (r *Reader) decodeVXLAN(d *datagram) (result outcome, isTunnel bool) {
	const validID, groupPolicy = 0x08, 0x80
	if r.vxlan.DecodeFromBytes(d.data, gopacket.NilDecodeFeedback) != nil || d.data[0]&^groupPolicy != validID {
		return decoded, false
	}
	outer, likeRTP := r.packet, r.vxlan.GBPExtension
	result = r.enter(d.tunnel(r.vxlan.VNI), holdsEthernet, r.vxlan.Payload)
	if likeRTP && result != decoded { // RTP with eight CSRCs starts with the same byte
		r.packet = outer
		return decoded, false
	}
	return result, true
}

// decodeGTPU follows 3GPP TS 29.281 §5.1.
func (r *Reader) decodeGTPU(d *datagram) (result outcome, isTunnel bool) {
	const version1, userData = 0x3, 0xFF
	if len(d.data) < 2 || d.data[0]>>4 != version1 || d.data[1] != userData {
		return decoded, false
	}
	// gopacket wants the bytes that the snapshot length cut away.
	r.padded = append(append(r.padded[:0], d.data...), make([]byte, d.length-len(d.data))...)
	if r.gtp.DecodeFromBytes(r.padded, gopacket.NilDecodeFeedback) != nil || !d.take(len(r.gtp.Contents)) {
		return malformed, true
	}
	return r.enter(d.tunnel(r.gtp.TEID), holdsIP, d.data), true
}

// decodeTZSP reads the TaZmen Sniffer Protocol, in which MikroTik routers send
// what they capture: a version, a type, a link type, tagged fields and the frame.
func (r *Reader) decodeTZSP(d *datagram) (result outcome, isTunnel bool) {
	const (
		version, received, transmitted, ethernet = 1, 0, 1, 1
		paddingTag, endTag                       = 0, 1
	)
	data := d.data
	if len(data) < 4 || data[0] != version || data[1] != received && data[1] != transmitted || be.Uint16(data[2:]) != ethernet {
		return decoded, false
	}
	for i := 4; i+1 < len(data); i++ {
		switch data[i] {
		case endTag:
			return r.enter(d.tunnel(0), holdsEthernet, data[i+1:]), true
		case paddingTag:
		default:
			i += 1 + int(data[i+1])
		}
	}
	return malformed, true
}

// decodeMPLS follows RFC 3032 §2.1. Nothing names what the labels carry, so its
// first four bits must tell (RFC 4385 §2).
func (r *Reader) decodeMPLS(data []byte) outcome {
	const entrySize, bottomOfStack = 4, 0x100
	var id tunnelID
	for bottom := false; !bottom; data = data[entrySize:] {
		if len(data) < 2*entrySize {
			return malformed
		}
		entry := be.Uint32(data)
		id.key, bottom = id.key<<7^entry>>12, entry&bottomOfStack != 0
	}
	switch data[0] >> 4 {
	case 4, 6:
		return r.enter(id, holdsIP, data)
	case 0: // the control word of an Ethernet pseudowire (RFC 4448 §4.6)
		return r.enter(id, holdsEthernet, data[entrySize:])
	}
	return r.skip(Protocol{EtherType: layers.EthernetTypeMPLSUnicast})
}

// decodePPPoE follows RFC 2516 §6.
func (r *Reader) decodePPPoE(data []byte) outcome {
	const headerSize = 8 // with PPP's protocol
	if len(data) < headerSize {
		return malformed
	}
	id := tunnelID{key: uint32(be.Uint16(data[2:]))}
	switch layers.PPPType(be.Uint16(data[6:])) {
	case layers.PPPTypeIPv4, layers.PPPTypeIPv6:
		return r.enter(id, holdsIP, data[headerSize:])
	case layers.PPPTypeMPLSUnicast:
		return r.enter(id, layers.EthernetTypeMPLSUnicast, data[headerSize:])
	}
	return r.skip(Protocol{EtherType: layers.EthernetTypePPP})
}
