package quality

import (
	"cmp"
	"time"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// burstyDensity is the burst density, in a receiver's VoIP Metrics block, above
// which its losses mostly come in runs.
const burstyDensity = 0.5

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
	a.inbound.rtt, a.inbound.hasRTT = c.legs[s.from].rtt.all.mean()
	if a.media() == "audio" && a.stats.Format.Name != "" {
		a.inbound.codec = new(c.cfg.codec(a.stats.Format.Name))
		a.inbound.endSystem = a.stats.PacketTime + a.inbound.codec.Delay + a.stats.Buffer.Mean
	}

	a.onward = path{
		packets:    s.claims.onwardSent,
		lost:       fraction(s.claims.onwardLost, s.claims.onwardSent),
		burstRatio: 1,
		endSystem:  a.inbound.endSystem,
		codec:      a.inbound.codec,
	}
	a.onward.jitter, _ = s.claims.onwardJitter.mean()
	a.onward.rtt, a.onward.hasRTT = c.legs[s.from.Other()].rtt.all.mean()
	if block := s.claims.voipMetrics(); block != nil {
		claimed, _ := block.VoIPMetrics()
		a.onward.discarded = max(claimed.DiscardRate-a.inbound.discarded, 0)
		if claimed.BurstDensity > burstyDensity && a.onward.lost > a.inbound.lost {
			a.onward.burstRatio = burstyRatio
		}
	}
	return a
}

// media returns the stream's kind, which without SDP only its clock can suggest.
func (a assessment) media() string {
	const videoClock = 90000
	if a.stats.Format.ClockRate == videoClock {
		return cmp.Or(a.kind, "video")
	}
	return cmp.Or(a.kind, "audio")
}

// direction pools the audio that one side sent, whatever its SSRCs.
type direction struct {
	inbound, onward, endToEnd path
	// last is when its latest packet came; zero if none did.
	last time.Time
	// unheard means that the receiver had stopped getting that packet's stream.
	unheard bool
	// steady means that the stream had never paused, so that its end is no pause either.
	steady bool
}

func (d *direction) add(a assessment) {
	if a.media() != "audio" {
		return
	}
	if a.last.After(d.last) {
		d.last, d.unheard = a.last, a.claims.unheard
		audio := time.Duration(a.stats.Expected+a.stats.Unobserved) * a.stats.PacketTime
		d.steady = a.payloadType == a.stats.PayloadType && audio >= a.last.Sub(a.first)*19/20
	}
	if a.inbound.rated() {
		d.inbound = d.inbound.pool(a.inbound)
		d.onward = d.onward.pool(a.onward)
		d.endToEnd = d.endToEnd.pool(a.inbound.then(a.onward))
	}
}

func fraction(part, whole int64) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}
