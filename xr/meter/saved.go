package meter

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
)

// AppendState appends, as JSON, all that s has measured, apart from its trace and the
// current interval.
func (s *Stream) AppendState(b []byte) []byte {
	end := copies.Get().(*streamCopy)
	defer copies.Put(end)
	end.Stream = s.finished(&end.room)
	end.history.frames.result() // counts the frame that is open
	return saved.Append(b, end.fields)
}

type streamCopy struct {
	Stream
	room patterns
}

// copies keeps each save from leaving a whole stream as garbage.
var copies = sync.Pool{New: func() any { return new(streamCopy) }}

// Restore returns a stream that goes on from what [Stream.AppendState] wrote.
// Whatever was sent between that and its next packet is in no figure.
func Restore(state []byte) (*Stream, error) {
	s := new(Stream)
	s.history.patterns = new(patterns)
	if err := saved.Unmarshal(state, s.fields); err != nil {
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
	return h.timeline.width >= firstSliceWidth && sampled < 1<<31 && isPlausibleRatio(1+s.clock.skew.excess) && !slices.ContainsFunc(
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
	h.silent += int64(h.gmin)
}

// Durations are in nanoseconds.
func (s *Stream) fields(o *saved.Object) {
	n, c, j, p := &s.counts, &s.clock, &s.jitter, &s.pdv
	o.Has(saved.Fields{
		{"origin", &s.origin}, {"now", &s.now}, {"started", &s.started}, {"ipv6", &s.ipv6},
		{"first_sequence", &s.firstSeq}, {"highest_sequence", &s.sequence.highest}, {"silent", &s.silent},
	})
	o.Nest("counts", func(o *saved.Object) {
		o.Has(saved.Fields{
			{"received", &n.received}, {"lost", &n.lost}, {"duplicates", &n.duplicates}, {"reordered", &n.reordered},
			{"unobserved", &n.unobserved}, {"stray", &n.stray}, {"restarts", &n.restarts}, {"jumps", &n.jumps},
		})
	})
	o.Nest("early", n.early.fields)
	o.Nest("late", n.late.fields)
	o.Nest("format", s.formats.first.fields)
	saved.Optional(o, "other_formats", &s.formats.others, func(others *[maxFormats - 1]formatCount, o *saved.Object) {
		saved.Array(o, "list", others[:], (*formatCount).fields)
	})
	o.Nest("clock", func(o *saved.Object) {
		o.Has(saved.Fields{
			{"media", &c.media}, {"transit", &c.transit}, {"timestamp", &c.timestamp}, {"rate", &c.rate}, {"packet_time", &c.packetTime},
			{"suppresses", &c.suppresses}, {"skew", &c.skew.excess},
		})
	})
	o.Nest("buffer", s.buffer.fields)
	o.Nest("jitter", func(o *saved.Object) {
		o.Has(saved.Fields{{"mean_transit", &j.meanTransit}, {"current", &j.current}, {"sum", &j.sum}, {"max", &j.max}})
		o.Nest("differences", j.differences.fields)
	})
	o.Nest("pdv", func(o *saved.Object) {
		o.Has(saved.Fields{
			{"samples", &p.earlier.Samples}, {"mean", &p.earlier.Mean}, {"peak", &p.earlier.Peak}, {"period_since", &p.since},
			{"period_samples", &p.period.n}, {"period_sum", &p.period.sum},
		})
		o.Nest("period", p.period.extremes.fields)
	})
	o.Nest("ttl", s.ttl.fields)
	o.Nest("history", s.history.fields)
	saved.Array(o, "levels", s.levels.bands[:], (*power).fields)
	o.Nest("comfort_noise", s.levels.comfort.fields)
	o.Has(saved.Fields{
		{"first_timestamp", &s.trace.origin}, {"amr_modes", &s.modes.packets}, {"amr_wideband", &s.modes.wideband},
		{"opus_voiced", &s.redundancy.voiced}, {"opus_redundant", &s.redundancy.redundant},
		{"silent_packets", &s.contents.silent}, {"clipped_packets", &s.contents.clipped}, {"random_packets", &s.contents.random},
	})
}

func (b *buffer) fields(o *saved.Object) {
	o.Has(saved.Fields{
		{"adaptive", &b.config.Adaptive}, {"least", &b.config.Nominal}, {"maximum", &b.config.Maximum},
		{"nominal", &b.nominal}, {"floor", &b.floor}, {"nominal_sum", &b.nominalSum}, {"played", &b.played},
	})
}

func (h *history) fields(o *saved.Object) {
	p := h.patterns
	o.Has(saved.Fields{
		{"gmin", &h.gmin}, {"started", &h.started}, {"start", &h.start}, {"last", &h.last}, {"end", &h.end}, {"runs", &p.runs},
	})
	o.Nest("combined", p.combined.fields)
	o.Nest("loss", p.loss.fields)
	o.Nest("discard", p.discard.fields)
	saved.Optional(o, "frames", &h.frames, (*frames).fields)
	o.Has(saved.Fields{{"slice_width", &h.timeline.width}})
	saved.Array(o, "slices", h.timeline.cells[:], (*cell).fields)
	saved.Array(o, "faults", p.faults[:], (*faults).fields)
}

func (b *bursts) fields(o *saved.Object) {
	o.Has(saved.Fields{
		{"good", &b.good}, {"leads", &b.leads}, {"count", &b.count}, {"gaps_before", &b.gapsBefore},
		{"open_packets", &b.open.packets}, {"open_bad", &b.openBad}, {"open_start", &b.open.start}, {"open_end", &b.open.end},
		{"bad", &b.bad}, {"expected", &b.expected}, {"duration", &b.duration}, {"squares_ms", &b.squaresMS},
	})
}

func (c *cell) fields(o *saved.Object) {
	o.Has(saved.Fields{{"expected", &c.expected}, {"silent", &c.silent}, {"jitter_samples", &c.jitterSamples}, {"jitter_sum", &c.jitterSum}})
}

func (f *faults) fields(o *saved.Object) {
	o.Has(saved.Fields{{"lost", &f.lost}, {"discarded", &f.discarded}, {"runs", &f.runs}})
}

func (c *formatCount) fields(o *saved.Object) {
	o.Has(saved.Fields{
		{"payload_type", &c.payloadType}, {"packets", &c.packets},
		{"name", &c.format.Name}, {"clock_rate", &c.format.ClockRate}, {"video", &c.format.Video}, {"encrypted", &c.format.Encrypted},
	})
}

func (f *frames) fields(o *saved.Object) {
	o.Nest("key", f.key.fields)
	o.Nest("derived", f.derived.fields)
	o.Nest("reported_key", f.reportedKey.fields)
	o.Nest("reported_derived", f.reportedDerived.fields)
}

func (c *FrameCounts) fields(o *saved.Object) {
	o.Has(saved.Fields{{"discarded", &c.Discarded}, {"duplicated", &c.Duplicated}, {"wholly_lost", &c.WhollyLost}, {"partly_lost", &c.PartlyLost}})
}

func (m *moments) fields(o *saved.Object) {
	o.Has(saved.Fields{{"samples", &m.n}, {"min", &m.min}, {"max", &m.max}, {"sum", &m.sum}, {"squares", &m.squares}})
}

func (d *Discards) fields(o *saved.Object) {
	o.Has(saved.Fields{{"packets", &d.Packets}, {"bytes", &d.Bytes}})
}

func (e *extremes) fields(o *saved.Object) {
	o.Has(saved.Fields{{"low", &e.low}, {"high", &e.high}})
}

func (p *power) fields(o *saved.Object) {
	o.Has(saved.Fields{{"sum", &p.sum}, {"samples", &p.n}})
}
