package quality

import (
	"time"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// briefPause is the least wait for a packet that may be a pause.
const briefPause = 100 * time.Millisecond

// sampler marks where the next sample of the inbound path begins.
type sampler struct {
	// left is how much of the sample is still to come.
	from, left time.Duration
	// counts are the current stream's totals at that time, but for runs, which
	// are counted from it.
	counts
}

// interruption is the time between one packet and the next, and what the second shows of it.
type interruption struct {
	span
	// previous is the stream of the first packet; nil if there was none.
	previous *stream
	// announced is true if the first packet began a pause, and continued if the second goes on with one.
	announced, continued bool
	// These are zero unless both packets are of one stream.
	evidence evidence
	lost     int64
	// sampled is how far their timestamps are apart.
	sampled time.Duration
}

// arrive measures a packet that does not simply follow on from the one before, or
// that ends a sample. previous is the stream of the packet before; nil if none.
func (l *Line) arrive(s, previous *stream, o *meter.Observation) {
	f := &l.flows[s.from]
	i := l.interruptionAfter(previous, l.call.offset(o.At))
	long := previous == nil || i.length() >= outageTime
	if previous != nil && (long || s != previous) {
		l.endSample(previous, i.from, false)
	}
	if s == previous {
		l.measureNext(s, o, &i)
	} else {
		f.sampler = sampler{from: i.to, counts: totals(s.meter.Tally())}
		s.meter.Observe(o, s.format)
	}

	if long {
		l.noteSilence(f, i)
	}
	if i.length() >= briefPause {
		f.presence.endSilence(i, f.due)
	}
	switch {
	case long && i.lost >= outagePackets:
		f.sampler.from = f.outageStart(i, s.meter.Tally().PacketTime)
		l.endSample(s, i.to, i.to-f.sampler.from >= outageTime)
	case i.to-f.sampler.from >= sampleTime:
		l.endSample(s, i.to, false)
	}
	f.sampler.left = f.sampler.from + sampleTime - i.to
}

// interruptionAfter returns the time from a stream's latest packet until now.
func (l *Line) interruptionAfter(previous *stream, now time.Duration) interruption {
	i := interruption{span: span{to: now}, previous: previous}
	if previous != nil {
		i.from, i.announced = l.call.offset(previous.last), previous.meter.Tally().Paused
	}
	return i
}

// measureNext measures a further packet of a stream, and adds what it shows to the interruption before it.
func (l *Line) measureNext(s *stream, o *meter.Observation, i *interruption) {
	lostBefore := s.meter.Tally().Lost
	s.meter.Observe(o, s.format)
	after, skipped := s.meter.Tally(), int64(int16(o.Sequence-s.next))
	i.lost, i.continued = after.Lost-lostBefore, after.Paused
	i.sampled = time.Duration(int32(o.Timestamp-s.timestamp)) * time.Second / time.Duration(max(s.format.ClockRate, 1))
	if i.lost > 0 {
		l.flows[s.from].sampler.runs++
	}
	dropped := min(int64(o.Dropped), skipped-int64(o.Missed))
	if dropped > 0 {
		l.noteDrop(s, arriving, i.span, dropped)
	}
	switch {
	case max(i.lost, dropped, int64(o.Missed)) >= outagePackets:
		i.evidence = counted
	case skipped >= 0 && skipped < outagePackets:
		i.evidence = unbroken
	}
}

// outageStart returns when the loss in an interruption began. A hold is no part
// of it, and a pause may have been: people speak for about half of the time.
func (f *flow) outageStart(i interruption, packetTime time.Duration) time.Duration {
	start := i.from
	if f.due.now {
		start = max(start, f.due.since)
	}
	if f.presence.mayHaveStopped(i.announced) {
		start = max(start, i.to-2*time.Duration(i.lost)*packetTime)
	}
	return start
}

func totals(t meter.Tally) counts { return counts{t.Expected, t.Lost, t.Discarded, 0} }

// endSample passes on what a stream's meter has counted since the last sample.
func (l *Line) endSample(s *stream, now time.Duration, outage bool) {
	f := &l.flows[s.from]
	begun, total := f.sampler, totals(s.meter.Tally())
	f.sampler = sampler{from: now, counts: total}
	if total.packets == begun.packets || s.kind != "audio" && s.kind != "" {
		return
	}
	next := sample{span{begun.from, now}, counts{
		total.packets - begun.packets, total.lost - begun.lost, total.discarded - begun.discarded, begun.runs,
	}, outage}
	// If what follows a silence is too late to play, the network held it up.
	if h := &f.history; next.discarded > 0 && len(h.episodes) > 0 {
		if e := h.episodes[len(h.episodes)-1]; e.symptom == withheld && e.to == next.from {
			h.episodes, next.from = h.episodes[:len(h.episodes)-1], e.from
		}
	}
	l.addSample(s, inbound, next)
}
