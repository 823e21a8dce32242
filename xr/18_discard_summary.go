package xr

import "slices"

// Block 18, burst/gap discard summary statistics (RFC 7004 §3.2). It travels
// with the counts of early and of late discards.
var discardSummary = kind{
	token:       "burst-gap-discard-stat",
	size:        12,
	companions:  []Type{TypeMeasurementInfo, TypeDiscardCount},
	needs:       discardSummaryNeeds,
	accompanied: discardSummaryAccompanied,
	layout:      discardSummaryLayout,
	make:        order.one,
}

func discardSummaryNeeds(_, other Block) bool {
	return other.Type() == TypeMeasurementInfo || counts(other, discardedEarly) || counts(other, discardedLate)
}

func discardSummaryAccompanied(b Block, c compound) bool {
	has := func(reason uint64) bool {
		return slices.ContainsFunc(c.blocks, func(other Block) bool { return counts(other, reason) && sameSource(b, other) })
	}
	return holds(c.blocks, TypeMeasurementInfo, b) && has(discardedEarly) && has(discardedLate)
}

// counts reports whether b is the count of packets discarded for one reason.
func counts(b Block, reason uint64) bool {
	return b.Type() == TypeDiscardCount && discardReason.get(b) == reason
}

func discardSummaryLayout(s sheet) {
	bursts := s.Stats.DiscardBursts
	s.scope(cumulative)
	s.rate("burst_discard_rate_percent", u16(8), bursts.Bad, bursts.Expected, s.Stats.Timed)
	s.rate("gap_discard_rate_percent", u16(10), bursts.GapBad, bursts.GapExpected, s.Stats.Timed)
}
