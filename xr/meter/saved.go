package meter

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
)

// Save returns, as JSON, all that s has measured, apart from its trace and the
// current interval.
func (s *Stream) Save() []byte {
	end := s.finished(new(patterns))
	end.history.frames.result() // counts the frame that is open
	return end.fields().Marshal()
}

// Restore returns a stream that goes on from what [Stream.Save] returned.
// Whatever was sent between that and its next packet is in no figure.
func Restore(state []byte) (*Stream, error) {
	s := new(Stream)
	s.history.patterns = new(patterns)
	if err := s.fields().Unmarshal(state); err != nil {
		return nil, fmt.Errorf("saved meter: %w", err)
	}
	if !s.plausible() {
		return nil, errors.New("saved meter: impossible values")
	}
	for c := range s.formats.all {
		c.kind = kindOf(c.format)
	}
	q := &s.sequence
	q.lowest, q.oldest, q.suspended = q.highest+1, q.highest+1, s.started
	s.clock.adrift = true
	s.buffer.quickest, s.buffer.lastTransit = s.buffer.floor, s.buffer.floor
	s.startInterval(q.highest+1, s.now)
	return s, nil
}

// plausible checks what is divided by, counted up to or used as an index.
func (s *Stream) plausible() bool {
	const most = 1 << 56 // two years, in nanoseconds
	n, h := &s.counts, &s.history
	var sampled int64
	for _, band := range s.levels.bands {
		sampled += int64(band.n)
	}
	return h.timeline.width >= firstSliceWidth && sampled < 1<<31 && !slices.ContainsFunc(
		[]int64{n.received, n.lost, s.sequence.highest, int64(h.timeline.width), int64(s.clock.packetTime)},
		func(value int64) bool { return value < 0 || value > most })
}

// resume starts a sequence with p, the first packet after Restore.
func (s *Stream) resume(p *packet) {
	s.history.skipTo(p.arrival - s.buffer.floor)
	next := s.sequence.highest + 1
	s.begin(p, next+int64(p.wireSeq-uint16(next)))
	s.sequence.resumed = true
}

// skipTo leaves the time before at out of every burst and gap.
func (h *history) skipTo(at time.Duration) {
	skipped := max(at-h.end, 0)
	h.start, h.last, h.end = h.start+skipped, h.last+skipped, h.end+skipped
	h.silent += h.gmin
}

// Durations are in nanoseconds.
func (s *Stream) fields() saved.Fields {
	n, c, j, p := &s.counts, &s.clock, &s.jitter, &s.pdv
	return saved.Fields{
		{"origin", &s.origin}, {"now", &s.now}, {"started", &s.started}, {"ipv6", &s.ipv6},
		{"first_sequence", &s.firstSeq}, {"highest_sequence", &s.sequence.highest},
		{"counts", saved.Fields{
			{"received", &n.received}, {"lost", &n.lost}, {"duplicates", &n.duplicates}, {"reordered", &n.reordered},
			{"unobserved", &n.unobserved}, {"stray", &n.stray}, {"restarts", &n.restarts}, {"jumps", &n.jumps},
		}},
		{"early", n.early.fields()}, {"late", n.late.fields()},
		{"format", s.formats.first.fields()},
		{"other_formats", saved.Optional(&s.formats.others, func(others *[maxFormats - 1]formatCount) saved.Fields {
			return saved.Fields{{"list", saved.Array(others[:], (*formatCount).fields)}}
		})},
		{"clock", saved.Fields{
			{"media", &c.media}, {"transit", &c.transit}, {"timestamp", &c.timestamp}, {"rate", &c.rate}, {"packet_time", &c.packetTime},
		}},
		{"buffer", s.buffer.fields()},
		{"jitter", saved.Fields{
			{"mean_transit", &j.meanTransit}, {"current", &j.current}, {"sum", &j.sum}, {"max", &j.max}, {"differences", j.differences.fields()},
		}},
		{"pdv", saved.Fields{
			{"samples", &p.earlier.Samples}, {"mean", &p.earlier.Mean}, {"peak", &p.earlier.Peak}, {"period_since", &p.since},
			{"period_samples", &p.period.n}, {"period_sum", &p.period.sum}, {"period", p.period.extremes.fields()},
		}},
		{"ttl", s.ttl.fields()},
		{"history", s.history.fields()},
		{"levels", saved.Array(s.levels.bands[:], (*power).fields)},
		{"comfort_noise", s.levels.comfort.fields()},
		{"first_timestamp", &s.trace.origin},
	}
}

func (b *buffer) fields() saved.Fields {
	return saved.Fields{
		{"adaptive", &b.config.Adaptive}, {"least", &b.config.Nominal}, {"maximum", &b.config.Maximum},
		{"nominal", &b.nominal}, {"floor", &b.floor}, {"nominal_sum", &b.nominalSum}, {"played", &b.played},
	}
}

func (h *history) fields() saved.Fields {
	p := h.patterns
	return saved.Fields{
		{"gmin", &h.gmin}, {"started", &h.started}, {"start", &h.start}, {"last", &h.last}, {"end", &h.end}, {"runs", &p.runs},
		{"combined", p.combined.fields()}, {"loss", p.loss.fields()}, {"discard", p.discard.fields()},
		{"frames", saved.Optional(&h.frames, (*frames).fields)},
		{"slice_width", &h.timeline.width}, {"slices", saved.Array(h.timeline.cells[:], (*cell).fields)},
		{"faults", saved.Array(p.faults[:], (*faults).fields)},
	}
}

func (b *bursts) fields() saved.Fields {
	return saved.Fields{
		{"good", &b.good}, {"leads", &b.leads}, {"count", &b.count}, {"gaps_before", &b.gapsBefore},
		{"open_packets", &b.open.packets}, {"open_bad", &b.openBad}, {"open_start", &b.open.start}, {"open_end", &b.open.end},
		{"bad", &b.bad}, {"expected", &b.expected}, {"duration", &b.duration}, {"squares_ms", &b.squaresMS},
	}
}

func (c *cell) fields() saved.Fields {
	return saved.Fields{{"expected", &c.expected}, {"silent", &c.silent}, {"jitter_samples", &c.jitterSamples}, {"jitter_sum", &c.jitterSum}}
}

func (f *faults) fields() saved.Fields {
	return saved.Fields{{"lost", &f.lost}, {"discarded", &f.discarded}, {"runs", &f.runs}}
}

func (c *formatCount) fields() saved.Fields {
	return saved.Fields{
		{"payload_type", &c.payloadType}, {"packets", &c.packets},
		{"name", &c.format.Name}, {"clock_rate", &c.format.ClockRate}, {"video", &c.format.Video}, {"encrypted", &c.format.Encrypted},
	}
}

func (f *frames) fields() saved.Fields {
	return saved.Fields{
		{"key", f.key.fields()}, {"derived", f.derived.fields()},
		{"reported_key", f.reportedKey.fields()}, {"reported_derived", f.reportedDerived.fields()},
	}
}

func (c *FrameCounts) fields() saved.Fields {
	return saved.Fields{{"discarded", &c.Discarded}, {"duplicated", &c.Duplicated}, {"wholly_lost", &c.WhollyLost}, {"partly_lost", &c.PartlyLost}}
}

func (m *moments) fields() saved.Fields {
	return saved.Fields{{"samples", &m.n}, {"min", &m.min}, {"max", &m.max}, {"sum", &m.sum}, {"squares", &m.squares}}
}

func (d *Discards) fields() saved.Fields {
	return saved.Fields{{"packets", &d.Packets}, {"bytes", &d.Bytes}}
}
func (e *extremes) fields() saved.Fields { return saved.Fields{{"low", &e.low}, {"high", &e.high}} }
func (p *power) fields() saved.Fields    { return saved.Fields{{"sum", &p.sum}, {"samples", &p.n}} }
