package xr

import "github.com/xrsbc/xrsbc/xr/meter"

// Block 19, frame impairment statistics summary (RFC 7004 §4.1). There is one
// for key frames and one for derived frames.
var frameImpairment = kind{
	token:    "frame-impairment-stat",
	size:     28,
	variant:  framesDerived,
	variants: []string{"key", "derived"},
	layout:   frameImpairmentLayout,
	make:     makeFrameImpairment,
}

var framesDerived = u8(1).bits(0x80)

func frameImpairmentLayout(s sheet) {
	frames := [...]meter.FrameCounts{s.Interval.Frames.Key, s.Interval.Frames.Derived}[framesDerived.get(s.b)]
	s.number("begin_sequence", beginSequence, int64(uint16(s.Interval.First)))
	s.number("end_sequence", endSequence, int64(uint16(s.Interval.Last+1)))
	s.number("frames_discarded", u32(12), int64(frames.Discarded))
	s.number("frames_duplicate", u32(16), int64(frames.Duplicated))
	s.number("frames_lost", u32(20), int64(frames.WhollyLost))
	s.number("frames_partly_lost", u32(24), int64(frames.PartlyLost))
}

// The block has no "unavailable", so there is none unless the frames can be told apart.
func makeFrameImpairment(o order) []Block {
	if !o.Interval.Frames.Known || o.isPause() {
		return nil
	}
	return o.each(0, 1)
}
