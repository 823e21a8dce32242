package meter

import "time"

// Frames counts damaged video frames (RFC 7004 §4.1).
type Frames struct {
	// Known is true for H.264 and VP8 whose payload can be read.
	Known bool
	// A frame whose type went with its lost packets counts as derived.
	Key, Derived FrameCounts
}

// FrameCounts counts the damaged frames of one type.
type FrameCounts struct {
	// Discarded frames had a packet discarded; Duplicated ones had all their
	// packets arrive twice.
	Discarded, Duplicated uint32
	// WhollyLost is estimated from the frame rate.
	WhollyLost, PartlyLost uint32
}

// since returns what c has gained on reported, and brings reported up to date.
// A count can fall when a late packet arrives; that is set against later gains.
func (c FrameCounts) since(reported *FrameCounts) FrameCounts {
	gain := func(now uint32, before *uint32) uint32 {
		n := max(now, *before) - *before
		*before += n
		return n
	}
	return FrameCounts{
		Discarded:  gain(c.Discarded, &reported.Discarded),
		Duplicated: gain(c.Duplicated, &reported.Duplicated),
		WhollyLost: gain(c.WhollyLost, &reported.WhollyLost),
		PartlyLost: gain(c.PartlyLost, &reported.PartlyLost),
	}
}

// frames groups packets, taken in order, into frames by their media time.
type frames struct {
	key, derived FrameCounts
	// These are what intervals have reported of them.
	reportedKey, reportedDerived FrameCounts
	// period is the latest time between two frames with no loss between them.
	period time.Duration

	// The frame being assembled. Its flags are the union of its packets'.
	at                  time.Duration
	flags               flags
	partial, duplicated bool
}

// add takes a received packet that follows missing lost ones.
func (f *frames) add(s *slot, duplicated bool, at time.Duration, missing int64) {
	if f.flags != 0 && at == f.at {
		f.flags |= s.flags
		f.partial = f.partial || missing > 0
		f.duplicated = f.duplicated && duplicated
		return
	}
	headless := false
	if missing > 0 {
		headless = f.shareLoss(s, at, missing)
	} else if f.flags != 0 {
		f.period = (at - f.at).Abs()
	}
	f.close()
	f.at, f.flags, f.partial, f.duplicated = at, s.flags, headless, duplicated
}

// shareLoss divides the packets lost between two frames among the end of the
// first, whole frames, and the start of the next, for which it returns true.
func (f *frames) shareLoss(next *slot, at time.Duration, missing int64) bool {
	tailless, headless := f.flags&marker == 0, next.flags&frameStart == 0
	if tailless {
		f.partial = true
		missing--
	}
	if headless {
		missing--
	}
	var whole int64
	if f.period > 0 {
		whole = int64((at-f.at+f.period/2)/f.period) - 1
	} else if !tailless && !headless {
		whole = 1
	}
	whole = max(0, min(whole, missing))
	f.derived.WhollyLost += uint32(whole)
	// Loss that nothing else explains took a parameter set from the next frame.
	return headless || !tailless && whole == 0
}

func (f *frames) close() {
	counts := &f.derived
	if f.flags&keyFrame != 0 {
		counts = &f.key
	}
	if f.flags&discarded != 0 {
		counts.Discarded++
	}
	if f.partial {
		counts.PartlyLost++
	} else if f.duplicated {
		counts.Duplicated++
	}
}

// result ends the stream. f may be nil.
func (f *frames) result() Frames {
	if f == nil {
		return Frames{}
	}
	f.duplicated = f.duplicated && f.flags&marker != 0
	f.close()
	return Frames{Known: true, Key: f.key, Derived: f.derived}
}
