package threshold

import (
	"github.com/xrsbc/xrsbc/internal/inrecord"
	"github.com/xrsbc/xrsbc/internal/legaudio"
	"github.com/xrsbc/xrsbc/store/record"
)

// Mark notes in the record of a call that has ended whether each leg, taken as a whole,
// met the limits now in force. A bad moment that raised an alarm need not fail it.
func (m *Monitor) Mark(call *record.Call) {
	limits := *m.limits.Load()
	for i := range call.Legs {
		if l := limits[call.Legs[i].Trunk]; l != (Limits{}) && call.AnsweredAt != nil {
			call.Legs[i].WithinThresholds = l.metBy(call, &call.Legs[i])
		}
	}
}

// metBy is nil if nothing that has a limit was measured.
func (l Limits) metBy(call *record.Call, leg *record.Leg) (met *bool) {
	note := func(within bool) { met = new(within && (met == nil || *met)) }
	in, out := legaudio.Measure(call, leg.Role)
	for _, path := range []legaudio.Figures{in, out} {
		if l.MOS > 0 && path.MOS != nil {
			note(inrecord.Round(*path.MOS, 2) >= l.MOS)
		}
		// A score with no figure of loss is that of audio that was due, and of which nothing came.
		if l.LossPercent > 0 && (path.LossPercent != nil || path.MOS != nil) {
			note(path.LossPercent != nil && inrecord.Round(*path.LossPercent, 2) <= l.LossPercent)
		}
	}
	if l.RTT > 0 && leg.RTTMS != nil {
		note(leg.RTTMS.Mean <= milliseconds(l.RTT))
	}
	if l.Silence > 0 && (in.MOS != nil || in.LossPercent != nil) {
		var longestMS int64
		for _, f := range call.Findings {
			if f.Cause == record.NoMedia && f.Leg == leg.Role {
				longestMS = max(longestMS, f.DurationMS)
			}
		}
		note(longestMS <= l.Silence.Milliseconds())
	}
	return met
}
