package threshold

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/inrecord"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/emodel"
)

// minPackets is the least that is judged, so that one lost packet is at most 1 %.
// Fewer are carried over to the next check.
const minPackets = 100

// counts are a path's audio packets since the call began. Their growth gives the
// latest interval, which the timeline cannot: its slices widen as a call goes on.
type counts struct{ expected, lost, discarded int64 }

func (w *watch) read(call *record.Call, leg record.Leg, limits Limits) []reading {
	in, out := path{leg.Role, record.Inbound}, path{leg.Role, record.Outbound}
	readings := slices.Concat(
		w.readPackets(call, in, limits),
		w.readPackets(call, out, limits),
		readRoundTrip(call, leg, limits.RTT),
		readMissingAudio(call, in, limits.Silence),
		readMissingAudio(call, out, limits.Silence))
	return slices.DeleteFunc(readings, func(r reading) bool { return r.threshold == 0 })
}

func (w *watch) readPackets(call *record.Call, p path, limits Limits) []reading {
	total, model := countPackets(call, p)
	before := w.judged[p]
	expected := total.expected - before.expected
	if expected >= 0 && expected < minPackets {
		return nil
	}
	w.judged[p] = total
	if expected < 0 { // A stream has left the record.
		return nil
	}
	share := func(packets int64) float64 { return 100 * float64(min(max(packets, 0), expected)) / float64(expected) }
	lost := total.lost - before.lost
	loss := inrecord.Round(share(lost), 2)
	readings := []reading{{p, Loss, "percent", &loss, limits.LossPercent, loss > limits.LossPercent}}
	if model != nil {
		burstRatio := 1.0 // A receiver's reports give no more than a count.
		if p.way == record.Inbound {
			burstRatio = model.BurstRatio
		}
		mos := inrecord.Round(codecOf(model).Listening(share(lost+total.discarded-before.discarded), burstRatio).MOS, 2)
		readings = append(readings, reading{p, MOS, "mos", &mos, limits.MOS, mos < limits.MOS})
	}
	return readings
}

// codecOf returns the constants behind a score. A record gives a fitted Bpl only for
// the burst ratio of the inbound path.
func codecOf(model *record.Model) emodel.Codec {
	if codec, ok := emodel.LookupFitted(model.Constants); ok {
		return codec
	}
	return emodel.Codec{Ie: model.Ie, Bpl: model.Bpl, Wideband: model.Name == emodel.Codec{Wideband: true}.Model()}
}

// countPackets also returns the model that scores the path's latest stream, if any does.
func countPackets(call *record.Call, p path) (total counts, model *record.Model) {
	var latest time.Time
	for _, s := range call.Streams {
		inbound := s.From == p.leg
		switch m := s.Measured; {
		case s.Media != "audio" || inbound != (p.way == record.Inbound):
			continue
		case inbound:
			total.expected += m.PacketsExpected
			total.lost += m.PacketsLost
			if m.PacketsDiscarded != nil {
				total.discarded += *m.PacketsDiscarded
			}
		case s.Onward != nil:
			total.expected += s.Onward.PacketsExpected
			total.lost += s.Onward.PacketsLost
		}
		if !s.EndedAt.Before(latest) {
			latest, model = s.EndedAt, s.Measured.Model
		}
	}
	return total, model
}

// latestAudio returns the stream that a peer was last heard on, or nil.
func latestAudio(call *record.Call, from record.Role) (latest *record.Stream) {
	for i, s := range call.Streams {
		if s.Media == "audio" && s.From == from && (latest == nil || s.EndedAt.After(latest.EndedAt)) {
			latest = &call.Streams[i]
		}
	}
	return latest
}

// readRoundTrip takes the latest slice that has a sample, or else the leg's mean.
func readRoundTrip(call *record.Call, leg record.Leg, limit time.Duration) []reading {
	if leg.RTTMS == nil {
		return nil
	}
	rtt := leg.RTTMS.Mean
	if s := latestAudio(call, leg.Role); s != nil {
		for _, slice := range s.Timeline {
			if slice.RTTMS != nil {
				rtt = *slice.RTTMS
			}
		}
	}
	return []reading{{path{leg: leg.Role}, RTT, "ms", &rtt, milliseconds(limit), rtt > milliseconds(limit)}}
}

// readMissingAudio gives the age of a path's no_media finding, or 0 if none still holds.
func readMissingAudio(call *record.Call, p path, limit time.Duration) []reading {
	// A finding that still holds ends with the record, but for rounding.
	present := (call.EndedAt.Sub(call.StartedAt) - time.Millisecond).Milliseconds()
	var missing float64
	for _, f := range call.Findings {
		onPath := f.Direction != nil && path{f.Leg, *f.Direction} == p
		if onPath && f.Cause == record.NoMedia && f.StartMS+f.DurationMS >= present {
			missing = max(missing, float64(f.DurationMS))
		}
	}
	return []reading{{p, OneWayAudio, "ms", &missing, milliseconds(limit), missing > milliseconds(limit)}}
}

func milliseconds(d time.Duration) float64 { return float64(d.Milliseconds()) }
