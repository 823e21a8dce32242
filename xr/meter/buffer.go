package meter

import (
	"math"
	"time"
)

const (
	// The buffer takes stock after reviewTime, given reviewPackets to go by.
	reviewTime    = 2 * time.Second
	reviewPackets = 16
	// headroom is what an adaptive buffer adds to the worst delay it has seen,
	// and the least by which a packet may be early.
	headroom = 10 * time.Millisecond
	// shrinkReviews is the time constant with which an adaptive buffer shrinks.
	shrinkReviews = 2
	// maxStretch is how long an adaptive buffer that has run dry waits for the
	// next packet, stretching what it has played.
	maxStretch = 40 * time.Millisecond
	// Late packets within spikeTime of the first are one spike, which is not
	// worth delaying all the others for. More within spikeMemory are.
	spikeTime   = 200 * time.Millisecond
	spikeMemory = 1500 * time.Millisecond
)

// buffer emulates the de-jitter buffer of RFC 7005 §3, but for its reference:
// not the first packet, which may have been unlucky and is left behind by
// clock drift, but the quickest of the recent ones.
type buffer struct {
	config  JitterBuffer
	nominal time.Duration
	// floor is the transit time of a packet that is on time.
	floor       time.Duration
	lastTransit time.Duration
	// wary is when the latest spike will be forgotten.
	wary time.Duration

	// Since the last review:
	since            time.Duration
	packets          int
	quickest, latest time.Duration

	nominalSum float64
	played     int64
}

// extremes are the lowest and highest nominal delay over some time.
type extremes struct{ low, high time.Duration }

func (e *extremes) set(d time.Duration) { e.low, e.high = d, d }
func (e *extremes) add(d time.Duration) { e.low, e.high = min(e.low, d), max(e.high, d) }

func newBuffer(config JitterBuffer) buffer {
	return buffer{config: config, nominal: config.Nominal, quickest: math.MaxInt64}
}

// restart forgets how late packets have been, and takes transit to be on time.
func (b *buffer) restart(transit time.Duration) {
	b.nominal, b.floor, b.lastTransit = b.config.Nominal, transit, transit
	b.packets, b.quickest, b.latest, b.wary = 0, math.MaxInt64, 0, 0
}

// add returns tooEarly, tooLate or 0 for a packet, which is newest unless it was overtaken.
func (b *buffer) add(arrival, transit time.Duration, newest bool) flags {
	var fate flags
	switch delay := transit - b.floor; {
	case delay > b.nominal:
		if !b.config.Adaptive || !b.adapt(arrival, delay, newest) {
			fate = tooLate
		}
	case -delay > max(b.config.Maximum-b.config.Nominal, headroom):
		fate = tooEarly
	}
	b.nominalSum += float64(b.nominal)
	b.played++

	// It takes two packets in a row to move the floor, so that a single early
	// one does not make all the others late.
	pair := max(transit, b.lastTransit)
	b.lastTransit = transit
	b.floor, b.quickest = min(b.floor, pair), min(b.quickest, pair)
	b.latest = max(b.latest, transit-b.floor)
	if b.packets++; b.packets >= reviewPackets && arrival-b.since >= reviewTime {
		b.review(arrival)
	}
	return fate
}

// adapt takes a packet that is behind the nominal delay, and reports whether it
// is played all the same.
func (b *buffer) adapt(arrival, delay time.Duration, newest bool) bool {
	slight := delay <= min(b.nominal+maxStretch, b.config.Maximum)
	if !slight && arrival >= b.wary {
		b.wary = arrival + spikeMemory
	}
	if arrival < b.wary-spikeMemory+spikeTime {
		return false
	}
	b.nominal = min(delay+headroom, b.config.Maximum)
	return slight && newest
}

// review lets the floor rise, and an adaptive buffer shrink.
func (b *buffer) review(now time.Duration) {
	needed := max(b.config.Nominal, b.latest+headroom)
	if excess := b.nominal - needed; excess > 0 {
		b.nominal -= min(excess, max(excess/shrinkReviews, time.Millisecond))
	}
	b.floor = b.quickest
	b.since, b.packets, b.quickest, b.latest = now, 0, math.MaxInt64, 0
}

// Buffer is the state of the emulated de-jitter buffer.
type Buffer struct {
	// JitterBuffer has the current nominal delay.
	JitterBuffer
	// Mean is of the nominal delay since the start of the stream.
	Mean time.Duration
}

func (b *buffer) state() Buffer {
	state := Buffer{JitterBuffer: b.config, Mean: b.nominal}
	state.Nominal = b.nominal
	if b.played > 0 {
		state.Mean = time.Duration(b.nominalSum / float64(b.played))
	}
	return state
}

// Discards counts what the emulated buffer threw away, duplicates apart.
type Discards struct {
	Packets int64
	// Bytes are of payload.
	Bytes int64
}

func (d *Discards) add(size uint16) {
	d.Packets++
	d.Bytes += int64(size)
}

// takeBack removes a packet of the mean size, if there is one.
func (d *Discards) takeBack() {
	if d.Packets > 0 {
		d.Bytes -= d.Bytes / d.Packets
		d.Packets--
	}
}

// play offers the buffer a packet whose media time is known.
func (s *Stream) play(p *packet, media time.Duration) {
	transit := p.arrival - media
	s.pdv.add(p.arrival, transit)
	s.interval.transits.add(transit)
	fate := s.buffer.add(p.arrival, transit, p.seq == s.clock.seq)
	s.interval.nominal.add(s.buffer.nominal)

	slot := s.window.at(p.seq)
	slot.setTime(media)
	slot.flags |= fate
	switch fate {
	case tooEarly:
		s.counts.early.add(p.size)
		s.interval.early.add(p.size)
	case tooLate:
		s.counts.late.add(p.size)
		s.interval.late.add(p.size)
	}
	if t := s.trace.at(p.seq); t != nil {
		t.TransitMicros, t.Timed = int32(transit.Microseconds()), true
		t.Early, t.Late = fate == tooEarly, fate == tooLate
	}
}
