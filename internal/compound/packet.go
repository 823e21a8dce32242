package compound

import (
	"encoding/binary"
	"iter"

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
	dst = append(dst, p.body...)
	for (len(dst)-start)%4 != 0 {
		dst = append(dst, 0)
	}
	return withLength(dst, start)
}

// AppendXR appends an XR packet, unless there are no blocks.
func AppendXR(dst []byte, sender uint32, blocks []xr.Block) []byte {
	if len(blocks) == 0 {
		return dst
	}
	const version2 = 2 << 6
	start := len(dst)
	dst = append(dst, version2, byte(rtcp.TypeExtendedReport), 0, 0)
	dst = binary.BigEndian.AppendUint32(dst, sender)
	for _, b := range blocks {
		dst = append(dst, b...)
	}
	return withLength(dst, start)
}

// withLength sets the length field of the packet at dst[start:].
func withLength(dst []byte, start int) []byte {
	binary.BigEndian.PutUint16(dst[start+2:], uint16((len(dst)-start)/4-1))
	return dst
}

// Preamble returns the empty RR and the CNAME with which a compound that
// carries only XR must start (RFC 3550 §6.1).
func Preamble(sender uint32, cname string) ([]byte, error) {
	return rtcp.Marshal([]rtcp.Packet{
		&rtcp.ReceiverReport{SSRC: sender},
		rtcp.NewCNAMESourceDescription(sender, cname),
	})
}
