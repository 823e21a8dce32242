package meter

import "bytes"

// SRTP that we do not decrypt ends in a tag, which counts towards a packet's
// size (RFC 4568 §6.2).
const (
	shortestTag = 4
	usualTag    = 10
)

// isDescriptor reports whether a packet ends in a silence descriptor: what a
// codec sends in place of speech while its sender is silent. It goes by size
// where it can. head is nil if the payload cannot be read.
func isDescriptor(codec kind, size int, encrypted bool, head []byte) bool {
	if size == 0 { // a keep-alive
		return false
	}
	shortest, usual := 0, 0
	if encrypted {
		shortest, usual = shortestTag, usualTag
	}
	switch codec {
	case amr, amrWB: // too small for any speech frame, in either packing of RFC 4867
		return size < efficientSize(amrRates(codec)[0], 1)+shortest
	case g723: // too small for a speech frame (RFC 3551 §4.5.3)
		return size < 20+shortest
	case g729: // 2 bytes, after any frames of 10 (RFC 3551 §4.5.6)
		return size%10 == 2
	case opusCodec: // no more than a header (RFC 6716 §3.2.1)
		return size <= 2+usual
	case evs:
		return size <= 6+usual || isEVSDescriptor(size, head)
	case gsmEFR:
		return isEFRDescriptor(head)
	case unnamed: // any of the above, but not a telephone event
		return size <= 8 && size != 4
	}
	return false
}

// isEVSDescriptor tells a descriptor with a payload header from a speech frame
// of 2.8 kbit/s, which is as small (3GPP TS 26.445 §A.2).
func isEVSDescriptor(size int, head []byte) bool {
	const modeRequest, descriptorType = 0x80, 0x0c
	return size <= 8 && len(head) > 0 && (head[0]&modeRequest != 0 || size == 8 && head[0] == descriptorType)
}

// isEFRDescriptor looks for the code word of 3GPP TS 46.062, whose bits are all
// ones. These are the whole bytes of it that lie within HeadBytes.
func isEFRDescriptor(head []byte) bool {
	ones := []byte{0xff, 0xff}
	return len(head) >= 15 && bytes.Equal(head[7:9], ones) && bytes.Equal(head[13:15], ones)
}
