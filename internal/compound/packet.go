package compound

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/pion/rtcp"
)

// IsReport reports whether the packet is an SR or an RR.
func (p Packet) IsReport() bool {
	return p.Type == rtcp.TypeSenderReport || p.Type == rtcp.TypeReceiverReport
}

// Sender returns the SSRC that an SR, RR or XR packet was sent under.
func (p Packet) Sender() uint32 { return binary.BigEndian.Uint32(p.body) }

// SenderClock returns the instant that an SR gives on both of its sender's clocks.
func (p Packet) SenderClock() (ntp uint64, rtp uint32) { return p.report.NTPTime, p.report.RTPTime }

// SenderPackets returns how many RTP packets an SR says have been sent.
func (p Packet) SenderPackets() uint32 { return p.report.PacketCount }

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
		for _, r := range p.report.Reports {
			if !yield(Reception{r}) {
				return
			}
		}
	}
}

// reportBlocks yields the bytes of each report block of an SR or RR, to edit in place.
func (p Packet) reportBlocks(yield func([]byte) bool) {
	rest := p.body[ssrcSize:]
	if p.Type == rtcp.TypeSenderReport {
		rest = rest[senderInfoSize:]
	}
	slices.Chunk(rest[:p.count()*reportBlockSize], reportBlockSize)(yield)
}

// Leaving yields the sources that a BYE names.
func (p Packet) Leaving() iter.Seq[uint32] {
	// Unlike Goodbye.Unmarshal, this does not mind a malformed reason.
	sources, _ := rtcp.RawPacket(p.Raw).ParseDestinationSSRC(nil) // Load has checked the length
	return slices.Values(sources)
}

// CNAMEs yields each source of an SDES packet with its canonical name, as far
// as the packet can be read.
func (p Packet) CNAMEs() iter.Seq2[uint32, string] {
	return func(yield func(uint32, string) bool) {
		for ssrc, item := range p.items {
			if item.Type == rtcp.SDESCNAME && !yield(ssrc, item.Text) {
				return
			}
		}
	}
}

// items yields each item of an SDES packet with its source.
func (p Packet) items(yield func(uint32, rtcp.SourceDescriptionItem) bool) {
	for rest := p.body; len(rest) > ssrcSize; {
		ssrc := binary.BigEndian.Uint32(rest)
		at := ssrcSize
		var item rtcp.SourceDescriptionItem
		for at < len(rest) && rtcp.SDESType(rest[at]) != rtcp.SDESEnd {
			if item.Unmarshal(rest[at:]) != nil || !yield(ssrc, item) {
				return
			}
			at += item.Len()
		}
		// The terminator is padded to the next word.
		rest = rest[min(at/4*4+4, len(rest)):]
	}
}

func (p Packet) count() int { return int(p.Raw[0] & 0x1F) }
