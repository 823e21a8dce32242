// Package compound divides an RTCP datagram into its packets without copying
// or re-encoding them, so that one bad piece spoils only itself.
package compound

import (
	"encoding/binary"
	"slices"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/xr"
)

const (
	headerSize      = 4
	ssrcSize        = 4
	senderInfoSize  = 20
	reportBlockSize = 24
	paddingBit      = 0x20

	// maxBlocks is more than fit in an Ethernet frame with any content. Matching
	// companions takes time that grows with its square, so blocks past it count
	// as malformed.
	maxBlocks = 128

	// XROverhead is the size of an XR packet without its blocks.
	XROverhead = headerSize + ssrcSize
)

// Compound is the well-formed part of one RTCP datagram.
type Compound struct {
	Packets []Packet
	// Usable holds the XR blocks that a receiver may act on.
	Usable []xr.Block
	// Malformed counts the packets and XR blocks that were left out.
	Malformed int
	// Encrypted means that the datagram is SRTCP, and has no readable packets.
	Encrypted bool

	// The packets' XR blocks and report blocks share this memory, which Load reuses.
	blocks     []xr.Block
	receptions []rtcp.ReceptionReport
}

// Packet is one RTCP packet. It shares the datagram's memory.
type Packet struct {
	Type rtcp.PacketType
	// Raw is the packet as it arrived.
	Raw []byte
	// Blocks are the well-formed blocks of an XR packet.
	Blocks []xr.Block
	// Damaged means that Raw also holds a malformed block.
	Damaged bool

	// body is Raw without its header and padding.
	body []byte
	// report is an SR as pion decodes it. Of an RR it has only the report blocks.
	report rtcp.SenderReport
}

// Parse divides a datagram. It asks for no particular order or kind of
// packets, because real endpoints send a lone SR, SDES or BYE.
func Parse(datagram []byte) Compound {
	var c Compound
	c.Load(datagram)
	return c
}

// Load is Parse into the memory of c's earlier contents.
func (c *Compound) Load(datagram []byte) {
	*c = Compound{Packets: c.Packets[:0], blocks: c.blocks[:0], receptions: c.receptions[:0]}
	for rest := datagram; len(rest) > 0; {
		var h rtcp.Header
		// RFC 5761 §4 gives RTCP the packet types from 192 to 223.
		if h.Unmarshal(rest) != nil || h.Type < 192 || h.Type > 223 || packetSize(h) > len(rest) {
			// Encryption leaves only the first packet's header readable.
			if len(c.Packets) < 2 && hasSRTCPTrailer(rest) {
				*c = Compound{Encrypted: true}
				return
			}
			c.Malformed++
			break
		}
		c.add(h, rest[:packetSize(h)])
		rest = rest[packetSize(h):]
	}
	c.Usable = xr.Usable(c.blocks, slices.ContainsFunc(c.Packets, Packet.IsReport))
}

func packetSize(h rtcp.Header) int { return headerSize + 4*int(h.Length) }

func (c *Compound) add(h rtcp.Header, raw []byte) {
	p := Packet{Type: h.Type, Raw: raw, body: raw[headerSize:]}
	if h.Padding {
		padding := int(raw[len(raw)-1])
		if padding == 0 || padding > len(p.body) {
			c.Malformed++
			return
		}
		p.body = p.body[:len(p.body)-padding]
	}
	if !c.decode(&p) {
		c.Malformed++
		return
	}
	c.Packets = append(c.Packets, p)
}

// decode reports whether p is as long as its header promises (RFC 3550 §6.4 to §6.6).
// SDES, BYE and XR do not go through pion's Unmarshal, which refuses a whole packet
// for one bad item, reason or block.
func (c *Compound) decode(p *Packet) bool {
	switch p.Type {
	case rtcp.TypeSenderReport, rtcp.TypeReceiverReport:
		return c.decodeReport(p) == nil
	case rtcp.TypeSourceDescription, rtcp.TypeGoodbye:
		return len(p.body) >= p.count()*ssrcSize
	case rtcp.TypeExtendedReport:
		if len(p.body) < ssrcSize {
			return false
		}
		c.splitBlocks(p)
	}
	return true
}

func (c *Compound) decodeReport(p *Packet) (err error) {
	unpadded, used := p.Raw[:headerSize+len(p.body)], len(c.receptions)
	c.receptions = slices.Grow(c.receptions, p.count())
	p.report.Reports = c.receptions[used:] // pion appends to it
	if p.Type == rtcp.TypeSenderReport {
		err = p.report.Unmarshal(unpadded)
	} else {
		rr := rtcp.ReceiverReport{Reports: p.report.Reports}
		err = rr.Unmarshal(unpadded)
		p.report.Reports = rr.Reports
	}
	c.receptions = c.receptions[:used+len(p.report.Reports)]
	return err
}

func (c *Compound) splitBlocks(p *Packet) {
	blocks, malformed := xr.Split(p.body[ssrcSize:])
	p.Blocks = blocks[:min(len(blocks), maxBlocks-len(c.blocks))]
	malformed += len(blocks) - len(p.Blocks)
	c.blocks = append(c.blocks, p.Blocks...)
	p.Damaged = malformed > 0
	c.Malformed += malformed
}

// hasSRTCPTrailer looks for the E flag and a small index beside a tag of a
// usual size (RFC 3711 §3.4, RFC 7714 §9). ZRTP can start encryption that no
// SDP announced, and cutting such a datagram short would destroy it.
func hasSRTCPTrailer(rest []byte) bool {
	const (
		indexSize     = 4
		encryptedFlag = 1 << 31
		indexLimit    = 1 << 20 // two months of reports
	)
	// An HMAC tag follows the index; a GCM tag comes before it.
	for _, tag := range []struct{ before, after int }{{0, 10}, {0, 4}, {16, 0}} {
		at := len(rest) - tag.after - indexSize
		if at < tag.before || at%4 != 0 {
			continue
		}
		if word := binary.BigEndian.Uint32(rest[at:]); word^encryptedFlag < indexLimit {
			return true
		}
	}
	return false
}

// Has reports whether there is a packet of a type.
func (c Compound) Has(t rtcp.PacketType) bool {
	return slices.ContainsFunc(c.Packets, func(p Packet) bool { return p.Type == t })
}

// StartsWithReport tells a full compound from a reduced-size one (RFC 5506).
func (c Compound) StartsWithReport() bool {
	return len(c.Packets) > 0 && c.Packets[0].IsReport()
}
