package phone

import (
	"math"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

// source holds the reception statistics of one SSRC (RFC 3550 appendix A).
type source struct {
	first, highest               int64 // extended sequence numbers
	received                     int64 // duplicates included
	expectedPrior, receivedPrior int64
	lastArrival                  time.Time
	lastTimestamp                uint32
	jitter                       float64
	senderReport                 stamp
}

// source returns the state of an SSRC, or nil if the table is full.
func (m *Media) source(ssrc uint32) *source {
	if m.sources[ssrc] == nil && len(m.sources) < maxSources {
		m.sources[ssrc] = &source{}
	}
	return m.sources[ssrc]
}

func (s *source) observe(h *rtp.Header, at time.Time) {
	if s.received == 0 {
		s.first, s.highest = int64(h.SequenceNumber), int64(h.SequenceNumber)
	} else {
		sequence := extend(h.SequenceNumber, s.highest)
		s.first, s.highest = min(s.first, sequence), max(s.highest, sequence)
		d := at.Sub(s.lastArrival).Seconds()*clockRate - float64(int32(h.Timestamp-s.lastTimestamp))
		s.jitter += (math.Abs(d) - s.jitter) / 16
	}
	s.received++
	s.lastArrival, s.lastTimestamp = at, h.Timestamp
}

// extend returns the extended sequence number that lies closest to near.
func extend(sequence uint16, near int64) int64 {
	return near + int64(int16(sequence-uint16(near)))
}

// report returns a reception report and starts a new interval.
func (s *source) report(ssrc uint32, now time.Time) rtcp.ReceptionReport {
	expected := s.highest - s.first + 1
	expectedNow, receivedNow := expected-s.expectedPrior, s.received-s.receivedPrior
	s.expectedPrior, s.receivedPrior = expected, s.received
	return rtcp.ReceptionReport{
		SSRC:               ssrc,
		FractionLost:       fraction(expectedNow-receivedNow, expectedNow),
		TotalLost:          uint32(expected-s.received) & 0xffffff,
		LastSequenceNumber: uint32(s.highest),
		Jitter:             uint32(s.jitter),
		LastSenderReport:   s.senderReport.middle,
		Delay:              s.senderReport.held(now),
	}
}

// fraction returns part/whole in 256ths.
func fraction(part, whole int64) uint8 {
	if part <= 0 || whole <= 0 {
		return 0
	}
	return uint8(min(255, 256*part/whole))
}
