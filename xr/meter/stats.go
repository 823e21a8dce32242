package meter

import "time"

// Stats describes a stream from its first packet on.
type Stats struct {
	// Expected is Received plus Lost.
	Expected int64
	// Received counts distinct sequence numbers, discarded ones included.
	Received, Lost, Duplicates int64
	// Reordered packets came after one with a higher sequence number.
	Reordered int64
	// Unobserved packets were Missed or Dropped. Stray packets were behind
	// the reorder window, or fitted no sequence. Neither is in any other count.
	Unobserved, Stray int64
	// Restarts and Jumps count the times that the sender broke the run of its
	// sequence numbers and of its timestamps.
	Restarts, Jumps int64

	FirstArrival, LastArrival time.Time
	// FirstSequence is that of the first packet to arrive. HighestSequence has,
	// in its top 16 bits, the cycles since then or since the latest restart.
	FirstSequence, HighestSequence uint32

	// Format and PayloadType are of the codec with the most packets, which is
	// never telephone events or comfort noise. Format is zero if unknown.
	Format      Format
	PayloadType uint8
	// PacketTime is the latest; 0 for video or if unknown.
	PacketTime time.Duration
	// BitRate, in bit/s, is that of the commonest speech mode of AMR or AMR-WB;
	// 0 for other codecs or if unknown.
	BitRate int
	// FEC is true if Opus carries in-band forward error correction for at least
	// a quarter of its speech.
	FEC bool
	// TTL holds hop limits if IPv6.
	TTL  Summary
	IPv6 bool

	// Timed is false if no packet had a known clock rate. Then discards,
	// Buffer, Sync and the durations of bursts and gaps are unknown.
	Timed                         bool
	DiscardedEarly, DiscardedLate Discards
	Buffer                        Buffer
	// Differences is of |D| (RFC 3550 §6.4.1), in seconds. If it has no
	// samples, Jitter is unknown.
	Differences Summary
	Jitter      Jitter
	PDV         PDV
	Sync        Sync

	Gmin int
	// Bursts takes lost and discarded packets to be bad; LossBursts and
	// DiscardBursts take only the one kind.
	Bursts, LossBursts, DiscardBursts Bursts
	// BurstRatio is the E-model's BurstR, of lost and discarded packets: about
	// 1 if they fall at random, and 1 if there are none.
	BurstRatio float64

	// Signal and Noise are of G.711 speech and of the pauses in it.
	Signal, Noise Level
	Content       Content
	Frames        Frames
}

// Sync ties the RTP clock to ours: a packet with Timestamp would, on average
// over the last few, have arrived at Arrival. With a sender report, that gives
// the stream's transit time (RFC 7244 §4).
type Sync struct {
	Arrival   time.Time
	Timestamp uint32
	ClockRate uint32
}

// Discarded returns how many packets came too early or too late to be played.
func (s Stats) Discarded() int64 { return s.DiscardedEarly.Packets + s.DiscardedLate.Packets }

// Stats returns the figures as they would be if the stream ended now. Packets
// that arrive later may revise them.
func (s *Stream) Stats() Stats {
	end := s.finished(new(patterns))
	n, h, c := &end.counts, &end.history, &end.clock
	codec := s.formats.dominant()
	st := Stats{
		Expected: n.received + n.lost,
		Received: n.received, Lost: n.lost, Duplicates: n.duplicates, Reordered: n.reordered,
		Unobserved: n.unobserved, Stray: n.stray, Restarts: n.restarts, Jumps: n.jumps,
		FirstArrival: s.origin, LastArrival: s.origin.Add(end.now),
		FirstSequence: uint32(end.firstSeq), HighestSequence: uint32(end.sequence.highest),
		Format: codec.format, PayloadType: codec.payloadType, PacketTime: c.packetTime,
		BitRate: s.modes.bitRate(codec.kind), FEC: codec.kind == opusCodec && s.redundancy.inUse(),
		TTL: end.ttl.summary(), IPv6: end.ipv6,
		Timed: c.rate != 0, DiscardedEarly: n.early, DiscardedLate: n.late,
		Buffer:      end.buffer.state(),
		Differences: end.jitter.differences.summary(),
		Jitter:      end.jitter.state(),
		PDV:         end.pdv.period.joinedTo(end.pdv.earlier),
		Gmin:        int(h.gmin),
		Frames:      h.frames.result(),
	}
	if st.Timed {
		st.Sync = Sync{Arrival: s.origin.Add(c.media + end.jitter.meanTransit), Timestamp: c.timestamp, ClockRate: c.rate}
	}
	bad, length := st.Lost+st.Discarded(), h.end-h.start
	st.Bursts = h.patterns.combined.result(st.Expected, bad, length)
	st.LossBursts = h.patterns.loss.result(st.Expected, st.Lost, length)
	st.DiscardBursts = h.patterns.discard.result(st.Expected, st.Discarded(), length)
	st.BurstRatio = burstRatio(st.Expected, bad, h.patterns.runs)
	st.Signal, st.Noise = end.levels.result()
	st.Content = s.content()
	return st
}
