package quality

import (
	"math"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/packet"
)

// told is what the relay's reports have said of a stream so far.
type told struct {
	// expected and lost are as of its latest report block.
	expected, lost int64
	// onwardLost is the part of the onward loss that has been in an XR interval.
	onwardLost int64
}

func (s *stream) toldSoFar() *told {
	if s.told == nil {
		s.told = new(told)
	}
	return s.told
}

// SenderReport returns the SR that a side could send now of its current stream,
// counting what was forwarded. It has no NTP time yet, and is nil if the
// stream's clock is unknown.
func (l *Line) SenderReport(from packet.Side, now time.Time) *rtcp.SenderReport {
	s := l.flows[from].current
	if s == nil {
		return nil
	}
	sync := s.meter.Stats().Sync
	if sync.ClockRate == 0 {
		return nil
	}
	forwarded := max(s.packets+int64(s.missed-s.unsent), 0)
	return &rtcp.SenderReport{
		SSRC:        s.ssrc,
		RTPTime:     sync.Timestamp + uint32(int64(math.Round(now.Sub(sync.Arrival).Seconds()*float64(sync.ClockRate)))),
		PacketCount: uint32(forwarded),
		OctetCount:  uint32(s.bytes + (forwarded-s.packets)*s.bytes/max(s.packets, 1)),
	}
}

// Receptions returns a report block on each of a side's streams that has moved on
// since its last (RFC 3550 §6.4.1). They count the onward path as far as it is known.
func (l *Line) Receptions(from packet.Side, now time.Time) []rtcp.ReceptionReport {
	const maxLost = 1<<23 - 1
	var blocks []rtcp.ReceptionReport
	for _, s := range l.flows[from].latest(func(s *stream) bool { return s.sent() > s.toldSoFar().expected }) {
		stats := s.meter.Stats()
		// Duplicates offset loss (RFC 3550 §A.3).
		expected, lost := s.sent(), stats.Lost+l.lostBeyond(s)-stats.Duplicates
		block := rtcp.ReceptionReport{
			SSRC:               s.ssrc,
			FractionLost:       uint8(min(max(256*fraction(lost-s.told.lost, expected-s.told.expected), 0), math.MaxUint8)),
			TotalLost:          uint32(min(max(lost, -maxLost), maxLost)) & (1<<24 - 1),
			LastSequenceNumber: stats.HighestSequence,
			Jitter:             uint32(stats.Jitter.Current.Seconds() * float64(stats.Format.ClockRate)),
		}
		if s.sender.ntp != 0 && s.sender.latest != 0 {
			block.LastSenderReport = uint32(s.sender.ntp >> 16)
			block.Delay, _ = l.Held(from, l.call.origin.Add(s.sender.latest), now)
		}
		s.told.expected, s.told.lost = expected, lost
		// Some phones read only the first block.
		blocks = append([]rtcp.ReceptionReport{block}, blocks...)
	}
	return blocks
}

// Held returns, in 1/65536 s, for how long the far end would have held a time that
// came from a side, had it answered in the relay's place. So the round trip that
// the side works out includes the far leg, if that is known. ok is false if the far
// end could not have answered yet.
func (l *Line) Held(from packet.Side, arrived, now time.Time) (delay uint32, ok bool) {
	held := now.Sub(arrived) - l.call.legs[from.Other()].roundTrips().latest
	return ShortTime(held), held >= 0
}

// HasRoundTrip reports whether a side's leg has been timed.
func (l *Line) HasRoundTrip(side packet.Side) bool {
	return l.call.legs[side].roundTrips().all.count > 0
}

// ShortTime returns a delay as RTCP writes it, in 1/65536 s.
func ShortTime(d time.Duration) uint32 { return uint32(max(d, 0).Seconds() * (1 << 16)) }
