package quality

import (
	"cmp"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// burstyDensity is the burst density, in a receiver's VoIP Metrics block, above
// which its losses mostly come in runs.
const burstyDensity = 0.5

// calmJitter is too little to make any buffer discard.
const calmJitter = 4 * time.Millisecond

// assessment is one stream as it stands, on its way to the SBC and beyond.
type assessment struct {
	*stream
	stats           meter.Stats
	inbound, onward path
}

func (c *Call) assess(s *stream) assessment {
	a := assessment{stream: s, stats: s.meter.Stats()}
	a.inbound = path{
		packets:    a.stats.Expected,
		lost:       fraction(a.stats.Lost, a.stats.Expected),
		discarded:  fraction(a.stats.Discarded(), a.stats.Expected),
		burstRatio: a.stats.BurstRatio,
		jitter:     a.stats.Jitter.Mean,
	}
	a.inbound.rtt, a.inbound.hasRTT = c.legs[s.from].roundTrips().all.mean()
	if a.media() == "audio" {
		name, buffer := a.stats.Format.Name, a.stats.Buffer.Mean
		a.inbound.codec, a.inbound.scored = new(c.cfg.codec(&a.stats)), name != "" && !strings.EqualFold(name, "CLEARMODE")
		a.inbound.buffer, a.inbound.growth = buffer, max(buffer-cmp.Or(c.cfg.Meter.JitterBuffer.Nominal, setting.DefaultBufferNominal), 0)
		a.inbound.endSystem = a.stats.PacketTime + a.inbound.codec.Delay + buffer
	}
	a.onward = c.assessOnward(s, a.inbound)
	return a
}

func (c *Call) assessOnward(s *stream, first path) path {
	receiver := &c.legs[s.from.Other()]
	p := path{burstRatio: 1, endSystem: first.endSystem, codec: first.codec, scored: first.scored}
	p.rtt, p.hasRTT = receiver.roundTrips().all.mean()
	if receiver.believesJitter() {
		p.jitter, p.hasJitter = s.claims.onwardJitter.mean()
	}
	if !receiver.believesLoss() {
		return p
	}
	p.packets, p.lost = s.claims.onwardSent, fraction(s.claims.onwardLost, s.claims.onwardSent)
	if block := s.claims.voipMetrics(); block != nil {
		claimed, _ := block.VoIPMetrics()
		// The receiver's buffer also discards for the inbound path's jitter, and more than ours may.
		if max(p.jitter, calmJitter) >= 2*first.jitter {
			p.discarded = max(claimed.DiscardRate-first.discarded, 0)
		}
		if claimed.BurstDensity > burstyDensity && p.lost > first.lost {
			p.burstRatio = burstyRatio
		}
	}
	return p
}

// endToEnd returns the whole way from sender to receiver, as far as it is known.
func (a assessment) endToEnd() path {
	p := a.inbound
	p.packets += int64(a.overflowed)
	return p.without(fraction(int64(a.dropped), p.packets)).then(a.onward)
}

// media returns the stream's kind, which without SDP only its clock can suggest.
func (a assessment) media() string {
	const videoClock = 90000
	if a.stats.Format.ClockRate == videoClock {
		return cmp.Or(a.kind, "video")
	}
	return cmp.Or(a.kind, "audio")
}

func fraction(part, whole int64) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}
