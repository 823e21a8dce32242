package xr

import "github.com/xrsbc/xrsbc/xr/meter"

// Block 19, frame impairment statistics summary (RFC 7004 §4.1). There is one
// for key frames and one for derived frames.
var frameImpairment = kind{
	token:   "frame-impairment-stat",
	size:    28,
	source:  ssrc,
	variant: framesDerived,
	decode:  decodeFrameImpairment,
	make:    makeFrameImpairment,
}

var (
	framesDerived    = u8(1).bits(0x80)
	framesDiscarded  = u32(12)
	framesDuplicate  = u32(16)
	framesLost       = u32(20)
	framesPartlyLost = u32(24)
)

func decodeFrameImpairment(b Block, _ uint32) values {
	variant := "key"
	if framesDerived.isSet(b) {
		variant = "derived"
	}
	return prefixed(variant, values{
		"begin_sequence":     beginSequence.number(b),
		"end_sequence":       endSequence.number(b),
		"frames_discarded":   framesDiscarded.number(b),
		"frames_duplicate":   framesDuplicate.number(b),
		"frames_lost":        framesLost.number(b),
		"frames_partly_lost": framesPartlyLost.number(b),
	})
}

// The block has no "unavailable", so there is none unless the frames can be told apart.
func makeFrameImpairment(o order) []Block {
	frames := o.Interval.Frames
	if !frames.Known || o.isPause() {
		return nil
	}
	block := func(derived bool, c meter.FrameCounts) Block {
		b := o.block(noScope, 0)
		framesDerived.putFlag(b, derived)
		putRange(b, o.Interval.First, o.Interval.Last)
		framesDiscarded.set(b, uint64(c.Discarded))
		framesDuplicate.set(b, uint64(c.Duplicated))
		framesLost.set(b, uint64(c.WhollyLost))
		framesPartlyLost.set(b, uint64(c.PartlyLost))
		return b
	}
	return []Block{block(false, frames.Key), block(true, frames.Derived)}
}
