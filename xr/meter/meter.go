// Package meter measures one RTP stream as it arrives: loss, duplication,
// reordering, jitter, bursts, what a de-jitter buffer would discard, speech
// levels and damage to video frames.
//
// A Stream is a state machine of bounded size. It reads no clock, and does a
// bounded amount of work for each packet. The parts that only some streams need,
// as for loss or video, are allocated once, when they first do.
package meter

import (
	"cmp"
	"time"

	"github.com/xrsbc/xrsbc/internal/setting"
)

// Config says how to measure. The zero value gives the defaults.
type Config struct {
	// Gmin is how many good packets in a row end a burst (RFC 3611 §4.7.2),
	// from 1 to 255. Zero means 16.
	Gmin int
	// JitterBuffer is the buffer to emulate. The zero value means an adaptive
	// one of the default sizes.
	JitterBuffer JitterBuffer
}

// JitterBuffer describes a de-jitter buffer (RFC 7005 §3).
type JitterBuffer struct {
	Adaptive bool
	// Nominal is how long a packet that is on time waits. Zero means 40 ms.
	Nominal time.Duration
	// Maximum is the longest that any packet waits. Zero means 200 ms.
	Maximum time.Duration
}

func (c Config) withDefaults() Config {
	c.Gmin = min(cmp.Or(max(c.Gmin, 0), setting.DefaultGmin), 255)
	b := &c.JitterBuffer
	b.Adaptive = b.Adaptive || *b == JitterBuffer{}
	b.Nominal = cmp.Or(max(b.Nominal, 0), setting.DefaultBufferNominal)
	b.Maximum = max(cmp.Or(b.Maximum, setting.DefaultBufferMaximum), b.Nominal)
	return c
}

// Stream measures the packets of one SSRC. It is not safe for concurrent use.
type Stream struct {
	// What every packet needs is kept together, and the tables come last: among
	// thousands of streams, fetching one costs more than measuring does.

	// Times inside the meter run from origin, the first packet's arrival.
	origin  time.Time
	now     time.Duration
	started bool
	ipv6    bool
	// silent is true if the highest number so far was comfort noise or a silence descriptor.
	silent bool
	// payloadType is that of the latest packet of a codec.
	payloadType uint8
	firstSeq    uint16

	counts     counts
	sequence   sequence
	clock      clock
	buffer     buffer
	jitter     jitter
	pdv        pdv
	ttl        moments
	interval   interval
	trace      trace
	formats    formats
	history    history
	levels     levels
	contents   contents
	modes      modes
	redundancy redundancy
	window     window
}

// counts are the running totals that need no knowledge of order.
type counts struct {
	received, lost, duplicates   int64
	reordered, unobserved, stray int64
	restarts, jumps              int64
	early, late                  Discards
}

// packet is an Observation reduced to what outlives the call to Observe.
type packet struct {
	arrival time.Duration
	// seq is the extended sequence number, once the packet has been placed.
	seq       int64
	timestamp uint32
	// clockRate is 0 if the timestamp says nothing about when it was sent.
	clockRate uint32
	size      uint16
	wireSeq   uint16
	ttl       uint8
	flags     flags
	video     bool
}

// New returns a Stream that has seen no packet.
func New(cfg Config) *Stream {
	s := new(Stream)
	s.configure(cfg) // apart, so that New is inlined and its caller may hold a Stream by value
	return s
}

func (s *Stream) configure(cfg Config) {
	cfg = cfg.withDefaults()
	s.buffer = newBuffer(cfg.JitterBuffer)
	s.history.gmin = uint8(cfg.Gmin)
	s.history.timeline.width = firstSliceWidth
}

// Observe measures a packet of format f. Call it in order of arrival.
func (s *Stream) Observe(o *Observation, f Format) {
	var p packet
	if missed := s.read(&p, o, f); missed > 0 || !s.takeSteady(&p) {
		s.take(&p, missed)
	}
}

// read fills p, and returns how many packets went unobserved before it.
func (s *Stream) read(p *packet, o *Observation, f Format) (missed int64) {
	kind := s.formats.count(o.PayloadType, f)
	*p = packet{
		arrival:   s.elapse(o.At),
		timestamp: o.Timestamp,
		clockRate: f.ClockRate,
		size:      o.Size,
		wireSeq:   o.Sequence,
		ttl:       o.TTL,
		video:     f.Video,
	}
	if o.Marker {
		p.flags = marker
	}
	if kind < telephoneEvent && o.PayloadType != s.payloadType {
		s.payloadType = o.PayloadType
		s.clock.skew.relearn()
	}
	s.readPayload(p, o, kind, f.Encrypted)
	if s.trace.on && s.trace.ring == nil {
		s.trace.allocate(f.Video)
	}
	s.ipv6 = o.IPv6
	missed = int64(o.Missed)
	if q := &s.sequence; o.Dropped > 0 && s.started && !q.suspended {
		skipped := q.extend(o.Sequence) - q.highest - 1
		missed = max(missed, min(missed+int64(o.Dropped), skipped))
	}
	s.counts.unobserved += missed
	return missed
}

// take measures any packet.
func (s *Stream) take(p *packet, missed int64) {
	switch {
	case s.sequence.suspended:
		s.resume(p)
	case s.started:
		s.place(p, missed)
	default:
		s.started, s.firstSeq = true, p.wireSeq
		s.trace.origin = p.timestamp
		s.begin(p, int64(p.wireSeq))
	}
	s.now = p.arrival
}

// elapse returns the time since the first packet.
func (s *Stream) elapse(at time.Time) time.Duration {
	if !s.started {
		s.origin = at
	}
	now := at.Sub(s.origin)
	if now < s.now-time.Second { // the clock was set back
		s.origin = at.Add(-s.now)
		return s.now
	}
	return now
}

// finished returns a copy of s as it would be if the stream ended now. The copy
// keeps its patterns in room.
func (s *Stream) finished(room *patterns) (end Stream) {
	end = *s
	end.trace.ring = nil // the copy must not write to what s points to
	end.history.patterns, *room = room, patterns{}
	if s.history.patterns != nil {
		*room = *s.history.patterns
	}
	if s.history.frames != nil {
		end.history.frames = new(*s.history.frames)
	}
	if end.started {
		end.dismissSuspect()
		end.settleBelow(end.sequence.highest + 1)
	}
	end.history.updatePatterns()
	return end
}
