package meter

import "time"

// A trace holds the latest packets, enough for the longest usual RTCP interval
// (6.2 s) of 10 ms audio, or of video at 1,300 packets a second. Each takes 16
// bytes. They must be powers of two.
const (
	audioTracePackets = 1 << 10
	videoTracePackets = 1 << 13
)

// Packet is the fate of one sequence number.
type Packet struct {
	// Receipt is when it first arrived, on the stream's RTP clock
	// (RFC 3611 §4.3). It needs Received and a known clock rate.
	Receipt uint32
	// TransitMicros, if Timed, is its transit time plus an unknown constant.
	TransitMicros   int32
	Received, Timed bool
	// Unobserved packets were relayed, and so not lost, but no more is known.
	Unobserved bool
	Duplicate  bool
	// Early and Late packets were discarded by the emulated buffer.
	Early, Late bool
}

// SetTrace says whether to keep Interval.Packets, from the next packet on. The
// trace takes 16 kB for audio and 128 kB for video, allocated once.
func (s *Stream) SetTrace(on bool) {
	if t := &s.trace; on != t.on {
		t.on, t.ring, t.from = on, nil, s.sequence.highest+1
	}
}

// trace is a ring of the sequence numbers since from.
type trace struct {
	ring []Packet
	from int64
	// origin is the RTP timestamp of the stream's first packet.
	origin uint32
	on     bool
}

// at returns nil if seq, which must be recent, is not traced.
func (t *trace) at(seq int64) *Packet {
	if t.ring == nil || seq < t.from {
		return nil
	}
	return &t.ring[seq&int64(len(t.ring)-1)]
}

// fill sets the numbers from first to before end.
func (t *trace) fill(first, end int64, p Packet) {
	for seq := max(first, t.from, end-int64(len(t.ring))); seq < end; seq++ {
		*t.at(seq) = p
	}
}

func (t *trace) allocate(video bool) {
	if video {
		t.ring = make([]Packet, videoTracePackets)
	} else {
		t.ring = make([]Packet, audioTracePackets)
	}
}

// receive notes p's arrival on a clock of the given rate.
func (t *trace) receive(p *packet, rate uint32) {
	if entry := t.at(p.seq); entry != nil {
		seconds, rest := int64(p.arrival/time.Second), int64(p.arrival%time.Second)
		units := seconds*int64(rate) + (rest*int64(rate)+5e8)/1e9
		entry.Receipt, entry.Received, entry.Unobserved = t.origin+uint32(units), true, false
	}
}

// packets copies out as much of first to last as is held, always up to last.
func (t *trace) packets(first, last int64) []Packet {
	first = max(first, t.from, last+1-int64(len(t.ring)))
	if first > last {
		return nil
	}
	packets := make([]Packet, last-first+1)
	for i := range packets {
		packets[i] = *t.at(first + int64(i))
	}
	return packets
}
