package meter

import (
	"math"
	"time"
)

// maxIntervalRange is the most sequence numbers that an XR block may cover
// (RFC 3611 §4.1).
const maxIntervalRange = 65533

// Interval is what happened between two reports. If the sequence restarted in
// that time, or went further than a block can cover, it is only the latest part.
type Interval struct {
	Duration time.Duration
	// First and Last are the extended sequence numbers that it covers,
	// inclusive. If Expected is 0, Last is First - 1.
	First, Last uint32
	// FirstReceived is the lowest of them to have arrived.
	FirstReceived uint32
	// Expected, Lost and Duplicates are of that range, in which unobserved
	// packets count as received.
	Expected, Lost, Duplicates int64

	// The rest, but for Packets, is of the packets that arrived in the time.
	DiscardedEarly, DiscardedLate Discards
	// Differences is of |D| (RFC 3550 §6.4.1), in seconds.
	Differences Summary
	TTL         Summary
	PDV         PDV
	// These are the extremes of the emulated buffer's nominal delay.
	LowestNominal, HighestNominal time.Duration
	Frames                        Frames
	// ClockRate is that of the latest packets; 0 if unknown.
	ClockRate uint32

	// Packets, if traced, are the end of the range: the last is numbered Last.
	Packets []Packet
}

// NextInterval returns what happened since it was last called, or since the
// first packet, and starts a new interval. It affects no other read-out.
func (s *Stream) NextInterval(now time.Time) Interval {
	if !s.started {
		return Interval{First: 1}
	}
	v, last := &s.interval, s.sequence.highest
	end := now.Sub(s.origin)
	result := Interval{
		Duration: max(0, end-v.since),
		First:    uint32(v.first), Last: uint32(last), FirstReceived: uint32(v.first),
		Expected: last - v.first + 1, Lost: v.lost, Duplicates: v.duplicates,
		DiscardedEarly: v.early, DiscardedLate: v.late,
		Differences:   v.differences.summary(),
		TTL:           v.ttl.summary(),
		PDV:           v.transits.joinedTo(PDV{}),
		LowestNominal: v.nominal.low, HighestNominal: v.nominal.high,
		ClockRate: s.clock.rate,
		Packets:   s.trace.packets(v.first, last),
	}
	if v.firstReceived != math.MaxInt64 {
		result.FirstReceived = uint32(v.firstReceived)
	}
	if s.history.frames != nil {
		result.Frames = s.unreportedFrames()
	}
	s.startInterval(last+1, end)
	return result
}

func (s *Stream) unreportedFrames() Frames {
	f, total := s.history.frames, s.Stats().Frames
	return Frames{Known: true, Key: total.Key.since(&f.reportedKey), Derived: total.Derived.since(&f.reportedDerived)}
}

type interval struct {
	since                time.Duration
	first, firstReceived int64 // the latter is MaxInt64 until one is
	lost, duplicates     int64
	early, late          Discards
	differences, ttl     moments
	transits             transits
	nominal              extremes
}

func (s *Stream) startInterval(first int64, now time.Duration) {
	v := &s.interval
	*v = interval{since: now, first: first, firstReceived: math.MaxInt64}
	v.nominal.set(s.buffer.nominal)
}

func (v *interval) receive(p *packet) {
	if p.seq >= v.first {
		v.firstReceived = min(v.firstReceived, p.seq)
	}
	if p.ttl != 0 {
		v.ttl.add(float64(p.ttl))
	}
}
