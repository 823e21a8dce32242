package compound

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/xr"
)

// Append appends a packet that pion can write: one with at most 31 report blocks
// or sources, and no text over 255 bytes.
func Append(dst []byte, p rtcp.Packet) []byte {
	encoded, _ := p.Marshal()
	return append(dst, encoded...)
}

// AppendCNAME appends the SDES that every compound needs (RFC 3550 §6.1). It cuts
// a name to the 255 bytes that fit.
func AppendCNAME(dst []byte, ssrc uint32, cname string) []byte {
	return Append(dst, rtcp.NewCNAMESourceDescription(ssrc, cname[:min(len(cname), math.MaxUint8)]))
}

// AppendXR appends an XR packet, unless there are no blocks.
func AppendXR(dst []byte, sender uint32, blocks []xr.Block) []byte {
	if len(blocks) == 0 {
		return dst
	}
	size := XROverhead
	for _, b := range blocks {
		size += len(b)
	}
	// The blocks are encoded already. pion's ExtendedReport would copy them by reflection, with an allocation for each byte.
	header, _ := rtcp.Header{Type: rtcp.TypeExtendedReport, Length: uint16(size/4 - 1)}.Marshal()
	dst = binary.BigEndian.AppendUint32(append(slices.Grow(dst, size), header...), sender)
	for _, b := range blocks {
		dst = append(dst, b...)
	}
	return dst
}

// AppendWithBlocks appends an XR packet with only some of its blocks, unless there
// are none. The rest of its header stays as it came.
func (p Packet) AppendWithBlocks(dst []byte, kept []xr.Block) []byte {
	if len(kept) == 0 {
		return dst
	}
	p.body = slices.Clone(p.body[:ssrcSize])
	for _, b := range kept {
		p.body = append(p.body, b...)
	}
	return p.AppendUnpadded(dst)
}

// AppendUnpadded appends the packet without padding, which only the last
// packet of a compound may have.
func (p Packet) AppendUnpadded(dst []byte) []byte {
	words := (len(p.body) + 3) / 4
	dst = binary.BigEndian.AppendUint16(append(dst, p.Raw[0]&^paddingBit, p.Raw[1]), uint16(words))
	return append(append(dst, p.body...), make([]byte, 4*words-len(p.body))...)
}

// AppendRenamed appends as much of an SDES packet as can be read, with each
// canonical name replaced.
func (p Packet) AppendRenamed(dst []byte, rename func(ssrc uint32, cname string) string) []byte {
	var chunks []rtcp.SourceDescriptionChunk
	for ssrc, item := range p.items {
		if len(chunks) == 0 || chunks[len(chunks)-1].Source != ssrc {
			chunks = append(chunks, rtcp.SourceDescriptionChunk{Source: ssrc})
		}
		if item.Type == rtcp.SDESCNAME {
			name := rename(ssrc, item.Text)
			item.Text = name[:min(len(name), math.MaxUint8)]
		}
		last := &chunks[len(chunks)-1]
		last.Items = append(last.Items, item)
	}
	return Append(dst, &rtcp.SourceDescription{Chunks: chunks[:min(len(chunks), p.count())]})
}

// AppendWithoutEchoes appends an SR or RR as if its sender had never seen the
// sender reports whose times are chosen.
func (p Packet) AppendWithoutEchoes(dst []byte, chosen func(lastSR uint32) bool) []byte {
	const echoAt = 16 // LSR, and then DLSR
	start := len(dst)
	dst = append(dst, p.Raw...)
	copied := Packet{Type: p.Type, Raw: dst[start:], body: dst[start+headerSize:]}
	for block := range copied.reportBlocks {
		if chosen(binary.BigEndian.Uint32(block[echoAt:])) {
			clear(block[echoAt:])
		}
	}
	return dst
}
