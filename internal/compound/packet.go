package compound

import (
	"encoding/binary"
	"iter"
	"math"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/xr"
)

// IsReport reports whether the packet is an SR or an RR.
func (p Packet) IsReport() bool {
	return p.Type == rtcp.TypeSenderReport || p.Type == rtcp.TypeReceiverReport
}

// Sender returns the SSRC that an SR, RR or XR packet was sent under.
func (p Packet) Sender() uint32 { return binary.BigEndian.Uint32(p.body) }

// SenderClock returns the instant that an SR gives on both of its sender's clocks.
func (p Packet) SenderClock() (ntp uint64, rtp uint32) {
	return binary.BigEndian.Uint64(p.body[ssrcSize:]), binary.BigEndian.Uint32(p.body[ssrcSize+8:])
}

// Reception is a report block of an SR or RR.
type Reception struct {
	rtcp.ReceptionReport
}

// CumulativeLost is negative if duplicates outnumber losses (RFC 3550 §6.4.1).
func (r Reception) CumulativeLost() int64 {
	return int64(int32(r.TotalLost<<8) >> 8)
}

// Receptions yields the report blocks of an SR or RR.
func (p Packet) Receptions() iter.Seq[Reception] {
	return func(yield func(Reception) bool) {
		rest := p.body[ssrcSize:]
		if p.Type == rtcp.TypeSenderReport {
			rest = rest[senderInfoSize:]
		}
		for i := range p.count() {
			var r Reception
			if r.Unmarshal(rest[i*reportBlockSize:]) != nil || !yield(r) {
				return
			}
		}
	}
}

// CNAMEs yields each source of an SDES packet with its canonical name, as far
// as the packet can be read.
func (p Packet) CNAMEs() iter.Seq2[uint32, string] {
	return func(yield func(uint32, string) bool) {
		for rest := p.body; len(rest) > ssrcSize; {
			ssrc := binary.BigEndian.Uint32(rest)
			at := ssrcSize
			var item rtcp.SourceDescriptionItem
			for at < len(rest) && rtcp.SDESType(rest[at]) != rtcp.SDESEnd {
				if item.Unmarshal(rest[at:]) != nil {
					return
				}
				if item.Type == rtcp.SDESCNAME && !yield(ssrc, item.Text) {
					return
				}
				at += item.Len()
			}
			// The terminator is padded to the next word.
			rest = rest[min(at/4*4+4, len(rest)):]
		}
	}
}

func (p Packet) count() int { return int(p.Raw[0] & 0x1F) }

// AppendUnpadded appends the packet without padding, which only the last
// packet of a compound may have.
func (p Packet) AppendUnpadded(dst []byte) []byte {
	start := len(dst)
	dst = append(dst, p.Raw[0]&^paddingBit, p.Raw[1], 0, 0)
	return withLength(append(dst, p.body...), start)
}

// AppendXR appends an XR packet, unless there are no blocks.
func AppendXR(dst []byte, sender uint32, blocks []xr.Block) []byte {
	if len(blocks) == 0 {
		return dst
	}
	start := len(dst)
	dst = appendHeader(dst, rtcp.TypeExtendedReport, 0, sender)
	for _, b := range blocks {
		dst = append(dst, b...)
	}
	return withLength(dst, start)
}

// withLength fills the packet at dst[start:] out to a whole word, and sets its length field.
func withLength(dst []byte, start int) []byte {
	for (len(dst)-start)%4 != 0 {
		dst = append(dst, 0)
	}
	binary.BigEndian.PutUint16(dst[start+2:], uint16((len(dst)-start)/4-1))
	return dst
}

// AppendPreamble appends the empty RR and the CNAME with which a compound that
// carries only XR must start (RFC 3550 §6.1). It cuts a name to the 255 bytes that fit.
func AppendPreamble(dst []byte, sender uint32, cname string) []byte {
	cname = cname[:min(len(cname), math.MaxUint8)]
	dst = withLength(appendHeader(dst, rtcp.TypeReceiverReport, 0, sender), len(dst))
	start := len(dst)
	dst = append(appendHeader(dst, rtcp.TypeSourceDescription, 1, sender), byte(rtcp.SDESCNAME), byte(len(cname)))
	dst = append(append(dst, cname...), byte(rtcp.SDESEnd))
	return withLength(dst, start)
}

// appendHeader starts a packet whose first word is an SSRC.
func appendHeader(dst []byte, t rtcp.PacketType, count byte, ssrc uint32) []byte {
	const version2 = 2 << 6
	return binary.BigEndian.AppendUint32(append(dst, version2|count, byte(t), 0, 0), ssrc)
}
