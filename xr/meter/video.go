package meter

import "encoding/binary"

// H.264 NAL unit types (RFC 6184 §5.2).
const (
	nalSlice     = 1
	nalIDR       = 5
	nalSEI       = 6
	nalSPS       = 7
	nalPPS       = 8
	nalDelimiter = 9
	nalSTAPA     = 24
	nalFUA       = 28
	nalTypeMask  = 0x1f
)

// h264Flags reads keyFrame and frameStart from the start of a payload.
func h264Flags(b []byte) flags {
	if len(b) < 2 {
		return 0
	}
	switch b[0] & nalTypeMask {
	case nalSTAPA: // RFC 6184 §5.7.1
		var f flags
		mask := keyFrame | frameStart
		for b = b[1:]; len(b) > 2; mask = keyFrame {
			f |= nalFlags(b[2], b[3:]) & mask
			b = b[min(len(b), 2+int(binary.BigEndian.Uint16(b))):]
		}
		return f
	case nalFUA: // RFC 6184 §5.8
		if first := b[1]&0x80 != 0; !first {
			return nalFlags(b[1], nil) & keyFrame
		}
		return nalFlags(b[1], b[2:])
	}
	return nalFlags(b[0], b[1:])
}

func nalFlags(header byte, body []byte) flags {
	var start flags
	// A slice header opens with first_mb_in_slice, and a lone 1 bit codes 0.
	if len(body) > 0 && body[0]&0x80 != 0 {
		start = frameStart
	}
	switch header & nalTypeMask {
	case nalSlice:
		return start
	case nalIDR:
		return keyFrame | start
	case nalSPS:
		return keyFrame | frameStart
	case nalSEI, nalPPS, nalDelimiter:
		return frameStart
	}
	return 0
}

// vp8Flags reads keyFrame and frameStart from the start of a payload
// (RFC 7741 §4.2 and §4.3).
func vp8Flags(b []byte) flags {
	const (
		extended, startsPartition, partition = 0x80, 0x10, 0x07
		pictureID, tl0PicIdx, tidOrKeyIdx    = 0x80, 0x40, 0x30
		longPictureID, interFrame            = 0x80, 0x01
	)
	if len(b) < 2 || b[0]&(startsPartition|partition) != startsPartition {
		return 0
	}
	header := 1
	if b[0]&extended != 0 {
		header++
		if b[1]&pictureID != 0 {
			if len(b) > header && b[header]&longPictureID != 0 {
				header++
			}
			header++
		}
		if b[1]&tl0PicIdx != 0 {
			header++
		}
		if b[1]&tidOrKeyIdx != 0 {
			header++
		}
	}
	if header < len(b) && b[header]&interFrame == 0 {
		return keyFrame | frameStart
	}
	return frameStart
}
