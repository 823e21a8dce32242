package compound

import (
	"encoding/binary"
	"slices"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/xr"
)

// Renumber returns a copy of a datagram in which each sequence number is again as
// its sender gave it (RFC 8079 §3.2). shift says what was added to a stream's.
func Renumber(datagram []byte, shift func(ssrc uint32) uint16) []byte {
	datagram = slices.Clone(datagram)
	for _, p := range Parse(datagram).Packets {
		switch p.Type {
		case rtcp.TypeSenderReport, rtcp.TypeReceiverReport:
			const highestAt = 8
			for block := range p.reportBlocks {
				lowerExtended(block[highestAt:], shift(binary.BigEndian.Uint32(block)))
			}
		case rtcp.TypeTransportSpecificFeedback:
			renumberFeedback(p, shift)
		case rtcp.TypeExtendedReport:
			for _, b := range p.Blocks {
				if ssrc, ok := b.Source(); ok {
					renumberBlock(b, shift(ssrc))
				}
			}
		}
	}
	return datagram
}

func renumberFeedback(p Packet, shift func(ssrc uint32) uint16) {
	const (
		nack, ecn = 1, 8 // RFC 4585 §6.2.1, RFC 6679 §5.1
		entriesAt = 2 * ssrcSize
		entrySize = 4
	)
	if len(p.body) < entriesAt+entrySize {
		return
	}
	by, entries := shift(binary.BigEndian.Uint32(p.body[ssrcSize:])), p.body[entriesAt:]
	switch p.count() {
	case nack:
		for ; len(entries) >= entrySize; entries = entries[entrySize:] {
			lower(entries, by)
		}
	case ecn:
		lowerExtended(entries, by)
	}
}

func renumberBlock(b xr.Block, by uint16) {
	const beginAt, endAt = 8, 10
	switch b.Type() {
	case xr.TypeLossRLE, xr.TypeDuplicateRLE, xr.TypeReceiptTimes, xr.TypePostRepairLossRLE, xr.TypeDiscardRLE:
		// A thinned block reports on multiples of a power of two. If those are now
		// other packets, an empty range is all that is still true.
		if step := uint16(1) << (b[1] & 0x0F); by%step != 0 {
			copy(b[beginAt:endAt], b[endAt:])
		}
		fallthrough
	case xr.TypeStatSummary, xr.TypeFrameImpairment, xr.TypePSIIndependentDecodability, xr.TypePSIDecodability,
		xr.TypePostRepairLossCount:
		lower(b[beginAt:], by)
		lower(b[endAt:], by)
	case xr.TypeMeasurementInfo:
		const firstAt, intervalFirstAt, intervalLastAt = 10, 12, 16
		lower(b[firstAt:], by)
		lowerExtended(b[intervalFirstAt:], by)
		lowerExtended(b[intervalLastAt:], by)
	}
}

func lower(sequence []byte, by uint16) {
	binary.BigEndian.PutUint16(sequence, binary.BigEndian.Uint16(sequence)-by)
}

// lowerExtended borrows from the count of cycles, if there are any.
func lowerExtended(extended []byte, by uint16) {
	if n := binary.BigEndian.Uint32(extended); n >= uint32(by) {
		binary.BigEndian.PutUint32(extended, n-uint32(by))
	} else {
		lower(extended[2:], by)
	}
}
