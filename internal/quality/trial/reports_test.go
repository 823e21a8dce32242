package trial

import (
	"math"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// playoutBuffer is the size of each endpoint's fixed de-jitter buffer.
const playoutBuffer = 80 * ms

// source is what a receiver knows of one SSRC (RFC 3550 §A.1, §A.3, §A.8).
type source struct {
	ssrc                         uint32
	base, highest                int
	received, discarded          int
	expectedPrior, receivedPrior int
	transit                      uint32
	jitter                       float64
	// behind is how much slower the latest packet was than the quickest of late, in ticks.
	behind        float64
	heard, lastSR time.Duration
	echo          uint32
}

func (e *endpoint) source(ssrc uint32) *source {
	for _, s := range e.sources {
		if s.ssrc == ssrc {
			return s
		}
	}
	e.sources = append(e.sources, &source{ssrc: ssrc})
	return e.source(ssrc)
}

func (e *endpoint) hearRTP(o *meter.Observation) {
	s, transit := e.source(o.SSRC), e.ticks(e.now)-o.Timestamp
	if s.received == 0 {
		s.base, s.highest, s.transit, s.heard = int(o.Sequence), int(o.Sequence), transit, e.now
	}
	s.highest += max(0, int(int16(o.Sequence-uint16(s.highest))))
	s.received++
	d := float64(int32(transit - s.transit))
	s.jitter += (math.Abs(d) - s.jitter) / 16
	// The buffer follows a slow clock by stretching its audio, by 5 % at most.
	s.behind = max(0, s.behind+d-float64(e.ticks(e.now-s.heard))/20)
	if s.behind > float64(e.ticks(playoutBuffer)) && o.PayloadType != telephoneEvent {
		s.discarded++
	}
	s.transit, s.heard = transit, e.now
}

func (e *endpoint) hearSR(sr *rtcp.SenderReport) {
	s := e.source(sr.SSRC)
	s.echo, s.lastSR = uint32(sr.NTPTime>>16), e.now
}

func (e *endpoint) report() {
	e.at(e.now+e.between(longestInterval/3, longestInterval), e.report)
	blocks, extended := e.blocks()
	if e.habit == skipsOne && e.now >= e.skipAt {
		blocks, extended, e.habit = nil, nil, honest
	}
	if e.habit == apart && e.isSender() {
		e.sendRTCP(e, e.header(nil), cname(e.ssrc))
		e.sendRTCP(e, append([]rtcp.Packet{&rtcp.ReceiverReport{SSRC: e.ssrc, Reports: blocks}, cname(e.ssrc)}, extended...)...)
	} else {
		e.sendRTCP(e, append([]rtcp.Packet{e.header(blocks), cname(e.ssrc)}, extended...)...)
	}
	if e.habit == thirdSSRC {
		e.at(e.now+e.between(0, 2*sec), func() { e.sendRTCP(e, &rtcp.ReceiverReport{SSRC: 1}, cname(1)) })
	}
	e.reported = [2]time.Duration{e.now, e.reported[0]}
}

func (e *endpoint) bye() {
	var first rtcp.Packet = &rtcp.ReceiverReport{SSRC: e.ssrc}
	if e.habit != emptyAtBye {
		if e.oneIn(2) { // many hang up without one
			return
		}
		blocks, _ := e.blocks()
		first = e.header(blocks)
	}
	e.sendRTCP(e, first, cname(e.ssrc), &rtcp.Goodbye{Sources: []uint32{e.ssrc}})
}

func cname(ssrc uint32) rtcp.Packet { return rtcp.NewCNAMESourceDescription(ssrc, "phone@example.com") }

// isSender is true until two intervals have passed without RTP (RFC 3550 §6.4).
func (e *endpoint) isSender() bool { return e.packets > 0 && e.sent > e.reported[1] }

func (e *endpoint) header(blocks []rtcp.ReceptionReport) rtcp.Packet {
	if !e.isSender() {
		return &rtcp.ReceiverReport{SSRC: e.ssrc, Reports: blocks}
	}
	return &rtcp.SenderReport{
		SSRC: e.ssrc, NTPTime: 0xE900_0000<<32 + uint64(e.now.Seconds()*(1<<32)), RTPTime: e.timestamp + e.ticks(e.now-e.sampled),
		PacketCount: e.packets, OctetCount: e.octets, Reports: blocks,
	}
}

// blocks returns a report block for each source heard since the last report, and any XR.
func (e *endpoint) blocks() (blocks []rtcp.ReceptionReport, extended []rtcp.Packet) {
	for i, s := range e.sources {
		repeats := e.repeatsBlocks && s.received > 0 && i == len(e.sources)-1
		if e.habit == distrusted || s.received == s.receivedPrior && !repeats {
			continue
		}
		expected := s.highest - s.base + 1
		lost := expected - s.received
		b := rtcp.ReceptionReport{
			SSRC: s.ssrc, LastSequenceNumber: uint32(s.highest), TotalLost: uint32(lost) & 0xFFFFFF, Jitter: uint32(s.jitter),
			FractionLost: fraction(lost-(s.expectedPrior-s.receivedPrior), expected-s.expectedPrior),
		}
		s.expectedPrior, s.receivedPrior = expected, s.received
		if s.lastSR > 0 {
			b.LastSenderReport, b.Delay = s.echo, uint32((e.now-s.lastSR).Seconds()*(1<<16))
		}
		switch e.habit {
		case zeroDLSR:
			b.Delay = 0
		case constantLoss:
			b.TotalLost, b.FractionLost = 1000, 0
		case wildJitter:
			b.Jitter = e.ticks(e.between(200*ms, 900*ms))
		}
		blocks = append(blocks, b)
		if e.voipMetrics && e.habit != constantLoss {
			const unavailable, fixed, size = 127, 2 << 4, uint16(playoutBuffer / ms) // RFC 3611 §4.7
			extended = append(extended, &rtcp.ExtendedReport{SenderSSRC: e.ssrc, Reports: []rtcp.ReportBlock{&rtcp.VoIPMetricsReportBlock{
				SSRC: s.ssrc, LossRate: fraction(lost, expected), DiscardRate: fraction(s.discarded, expected), Gmin: 16,
				SignalLevel: unavailable, NoiseLevel: unavailable, RERL: unavailable,
				RFactor: unavailable, ExtRFactor: unavailable, MOSLQ: unavailable, MOSCQ: unavailable,
				RXConfig: fixed, JBNominal: size, JBMaximum: size, JBAbsMax: size,
			}}})
		}
	}
	return blocks, extended
}

// fraction returns a share in 256ths.
func fraction(part, whole int) uint8 { return uint8(min(255, max(0, part)<<8/max(1, whole))) }
