package quality

import (
	"math"
	"time"

	"github.com/xrsbc/xrsbc/internal/inrecord"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/meter"
)

func (c *Call) streamRecord(a assessment) record.Stream {
	format := a.stats.Format
	return record.Stream{
		From:      a.from.Role(),
		Media:     a.media(),
		SSRC:      a.ssrc,
		Codec:     when(format.Name != "", format.Name),
		ClockRate: when(format.ClockRate != 0, format.ClockRate),
		StartedAt: recorded(a.first),
		EndedAt:   recorded(a.last),
		Measured:  a.measured(),
		Reported:  a.claims.values(format.ClockRate, c.legs[a.from.Other()].notBelieved()),
		Onward:    a.onwardRecord(),
		Timeline:  a.timeline(c.legs[a.from].roundTrips(), a.claims.reported-c.offset(a.first)),
	}
}

func (a assessment) measured() record.Measured {
	s := &a.stats
	return record.Measured{
		PacketsExpected:   s.Expected,
		PacketsReceived:   s.Received,
		PacketsLost:       s.Lost,
		PacketsDuplicate:  s.Duplicates,
		PacketsReordered:  s.Reordered,
		PacketsDiscarded:  when(s.Timed, s.Discarded()),
		PacketsUnobserved: s.Unobserved,
		PacketsStray:      s.Stray,
		PayloadBytes:      a.bytes,

		JitterMS: when(s.Differences.Samples > 0,
			record.MeanMax{Mean: milliseconds(s.Jitter.Mean), Max: milliseconds(s.Jitter.Max)}),
		TTL:          when(s.TTL.Samples > 0, record.Spread{Min: s.TTL.Min, Mean: inrecord.Round(s.TTL.Mean, 1), Max: s.TTL.Max}),
		PacketTimeMS: when(s.PacketTime > 0, milliseconds(s.PacketTime)),
		JitterBuffer: when(s.Timed, record.JitterBuffer{
			Adaptive:  s.Buffer.Adaptive,
			NominalMS: milliseconds(s.Buffer.Mean),
			MaximumMS: milliseconds(s.Buffer.Maximum),
		}),

		Gmin:                s.Gmin,
		Bursts:              s.Bursts.Count,
		BurstDensityPercent: inrecord.Round(s.Bursts.DensityPercent(), 2),
		GapDensityPercent:   inrecord.Round(s.Bursts.GapDensityPercent(), 2),
		BurstDurationMS:     when(s.Timed, milliseconds(s.Bursts.MeanDuration())),
		GapDurationMS:       when(s.Timed, milliseconds(s.Bursts.MeanGapDuration())),

		SignalLevelDBm0: when(s.Signal.Known, inrecord.Round(s.Signal.DBm0, 1)),
		NoiseLevelDBm0:  when(s.Noise.Known, inrecord.Round(s.Noise.DBm0, 1)),

		Scores: a.inbound.scores(),
		Model:  a.inbound.model(),
	}
}

func (p path) model() *record.Model {
	if !p.rated() || !p.scored {
		return nil
	}
	codec := p.codec.At(p.burstRatio)
	return &record.Model{
		Name:        p.codec.Model(),
		Constants:   p.codec.Name,
		StandIn:     p.codec.StandIn,
		Fitted:      p.codec.Fitted,
		Ie:          codec.Ie,
		Bpl:         codec.Bpl,
		LossPercent: inrecord.Round(p.lossPercent(), 3),
		BurstRatio:  inrecord.Round(p.burstRatio, 3),
		DelayMS:     when(p.hasRTT, milliseconds(p.mouthToEar())),
	}
}

func (a assessment) onwardRecord() *record.Onward {
	return when(a.onward.packets > 0, record.Onward{
		PacketsExpected: a.claims.onwardSent,
		PacketsLost:     a.claims.onwardLost,
		JitterMS:        when(a.onward.hasJitter, milliseconds(a.onward.jitter)),
		Scores:          a.onward.scores(),
	})
}

// timeline takes how far into the stream the receiver's reports reach.
func (a assessment) timeline(rtt *roundTrips, reported time.Duration) []record.Interval {
	timeline := []record.Interval{}
	for _, slice := range a.meter.Timeline() {
		p := a.slicePath(slice)
		start := a.first.Add(slice.Offset)
		p.rtt, p.hasRTT = rtt.between(start, start.Add(slice.Duration))
		scores := p.scores()
		timeline = append(timeline, record.Interval{
			OffsetMS:         slice.Offset.Milliseconds(),
			DurationMS:       slice.Duration.Milliseconds(),
			PacketsExpected:  slice.Expected,
			PacketsLost:      slice.Lost,
			PacketsDiscarded: when(a.stats.Timed, slice.Discarded),
			JitterMS:         when(slice.HasJitter, milliseconds(slice.Jitter)),
			RTTMS:            when(p.hasRTT, milliseconds(p.rtt)),
			MOSLQ:            scores.MOSLQ,
			MOSCQ:            scores.MOSCQ,

			OnwardLossPercent: when(a.onward.packets > 0 && slice.Offset < reported, a.onwardLossPercent(slice, reported)),
		})
	}
	return timeline
}

// onwardLossPercent is of the part of a slice that has been reported on.
func (a assessment) onwardLossPercent(slice meter.Slice, reported time.Duration) float64 {
	whole := span{slice.Offset, slice.Offset + slice.Duration}
	sent := float64(slice.Expected-slice.Lost) * span{0, reported}.shareOf(whole)
	// The last slice ends with the last packet, and the report on it comes later.
	if a.last.Sub(a.first) <= whole.to {
		whole.to = math.MaxInt64
	}
	return inrecord.Round(min(100*a.claims.pattern.within(whole)/max(sent, 1), 100), 2)
}

// slicePath returns the inbound path during one slice. A pause is not scored.
func (a assessment) slicePath(slice meter.Slice) path {
	if slice.Silent {
		return path{}
	}
	p := a.inbound
	p.packets, p.burstRatio = slice.Expected, slice.BurstRatio
	p.lost, p.discarded = fraction(slice.Lost, slice.Expected), fraction(slice.Discarded, slice.Expected)
	return p
}

// when returns a value if it is known, and otherwise nil.
func when[T any](known bool, value T) *T {
	if !known {
		return nil
	}
	return &value
}

func recorded(t time.Time) time.Time { return t.UTC().Truncate(time.Millisecond) }

func milliseconds(d time.Duration) float64 { return inrecord.Round(d.Seconds()*1000, 3) }
