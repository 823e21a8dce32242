package quality

import (
	"time"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// briefPause is the least wait for a packet that may be a pause.
const briefPause = 100 * time.Millisecond

// sampler marks where the next sample of the inbound path begins.
type sampler struct {
	from time.Duration
	// counts are the current stream's totals at that time, but for runs, which
	// are counted from it.
	counts
}

// arrive measures a packet that does not simply follow on from the one before, or
// that ends a sample. previous is the stream of the packet before; nil if none.
func (l *Line) arrive(s, previous *stream, o *meter.Observation) {
	f, now := &l.flows[s.from], l.call.offset(o.At)
	var last time.Duration
	var before meter.Tally
	if previous != nil {
		last, before = l.call.offset(previous.last), previous.meter.Tally()
	}
	long := previous == nil || now-last >= outageTime
	if previous != nil && (long || s != previous) {
		l.endSample(previous, last, false)
	}
	if s != previous {
		f.sampler = sampler{from: now, counts: totals(s.meter.Tally())}
	}

	s.meter.Observe(o, s.format)
	after, skipped := s.meter.Tally(), int64(int16(o.Sequence-s.next))
	evidence := unknown
	if s == previous {
		lost := after.Lost - before.Lost
		if lost > 0 {
			f.sampler.runs++
		}
		dropped := min(int64(o.Dropped), skipped-int64(o.Missed))
		if dropped > 0 {
			l.noteDrop(s, arriving, span{last, now}, dropped)
		}
		switch {
		case max(lost, dropped, int64(o.Missed)) >= outagePackets:
			evidence = counted
		case skipped >= 0 && skipped < outagePackets:
			evidence = unbroken
		}
	}
	if long {
		l.noteSilenceAfter(f, previous, before.Paused, now, evidence)
	}
	if now-last >= briefPause {
		if evidence == unbroken && f.due.now && last > f.due.since {
			sampled := time.Duration(int32(o.Timestamp-s.timestamp)) * time.Second / time.Duration(max(s.format.ClockRate, 1))
			f.presence.learnPause(min(now-last, sampled), before.Paused, after.Paused)
		}
		f.presence.forget()
	}
	switch lost := after.Lost - before.Lost; {
	case s != previous:
	case long && lost >= outagePackets:
		if f.due.now {
			f.sampler.from = max(last, f.due.since)
		}
		// Part of it may have been a pause. People speak for about half of the time.
		if f.presence.mayHaveStopped(before.Paused) {
			f.sampler.from = max(f.sampler.from, now-2*time.Duration(lost)*after.PacketTime)
		}
		l.endSample(s, now, now-f.sampler.from >= outageTime)
	case now-f.sampler.from >= sampleTime:
		l.endSample(s, now, false)
	}
	f.sampleEnds = l.call.origin.Add(f.sampler.from + sampleTime)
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
			h.episodes = h.episodes[:len(h.episodes)-1]
		}
	}
	l.addSample(s, inbound, next)
}

// noteDrop books packets that the SBC itself lost.
func (l *Line) noteDrop(s *stream, at stage, during span, packets int64) {
	f := &l.flows[s.from]
	f.receipt.restart(during.to, f.packets) // the receiver cannot be expected to hear them
	if !l.expects(f) {
		return
	}
	if s.dropped += packets; at == arriving {
		s.overflowed += packets
	}
	if e := f.history.latest(at); e != nil && during.from-e.to < windowTime {
		e.to, e.lost = max(e.to, during.to), e.lost+packets
	} else {
		f.history.add(episode{span: during, counts: counts{lost: packets}, stage: at})
	}
}
