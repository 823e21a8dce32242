package legaudio

import "github.com/xrsbc/xrsbc/store/record"

const (
	// minPackets is the least audio that is scored: a second, at 20 ms a packet.
	minPackets = 50
	// worstMOS is the foot of the scale, and the score of audio that never came.
	worstMOS = 1.0
)

// Figures are what one direction of a leg is judged by. One that is unknown is nil.
type Figures struct {
	// MOS takes the time for which audio was missing at the foot of the scale.
	MOS                   *float64
	LossPercent, JitterMS *float64
}

// Measure returns the figures of both directions of a leg.
func Measure(call *record.Call, leg record.Role) (inbound, outbound Figures) {
	in, out := Of(call, leg)
	return in.figures(call, leg, record.Inbound), out.figures(call, leg, record.Outbound)
}

func (p Path) figures(call *record.Call, leg record.Role, way record.Direction) (f Figures) {
	var missingMS int64
	for _, found := range call.Findings {
		if found.Cause == record.NoMedia && found.Leg == leg && found.Direction != nil && *found.Direction == way {
			missingMS += found.DurationMS
		}
	}
	switch {
	case p.Scored >= minPackets:
		missing := min(float64(missingMS)/float64(max(call.EndedAt.Sub(call.StartedAt).Milliseconds(), 1)), 1)
		f.MOS = new(p.MOS - missing*(p.MOS-worstMOS))
	case missingMS > 0 && p.Expected < minPackets:
		f.MOS = new(worstMOS)
	}
	if p.Expected > 0 {
		f.LossPercent = new(100 * float64(min(max(p.Lost, 0), p.Expected)) / float64(p.Expected))
	}
	if p.timed > 0 {
		f.JitterMS = new(p.jitterMS)
	}
	return f
}
