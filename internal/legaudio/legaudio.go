// Package legaudio sums up, from a record, how one leg of a call carried audio.
package legaudio

import "github.com/xrsbc/xrsbc/store/record"

// Path pools the streams that crossed a leg in one direction, so that a call
// counts once however often its SSRC changed.
type Path struct {
	Expected, Lost int64
	// MOS is the mean over the packets that were Scored.
	MOS    float64
	Scored int64

	jitterMS float64 // the mean over the packets that were timed
	timed    int64
}

func (p *Path) add(expected, lost int64, mos, jitterMS *float64) {
	p.Expected += expected
	p.Lost += lost
	if mos != nil && expected > 0 {
		p.Scored += expected
		p.MOS += (*mos - p.MOS) * (float64(expected) / float64(p.Scored))
	}
	if jitterMS != nil && expected > 0 {
		p.timed += expected
		p.jitterMS += (*jitterMS - p.jitterMS) * (float64(expected) / float64(p.timed))
	}
}

// Of returns both directions of a leg.
func Of(call *record.Call, leg record.Role) (inbound, outbound Path) {
	for _, s := range call.Streams {
		switch {
		case s.Media != "audio":
		case s.From == leg:
			var jitterMS *float64
			if s.Measured.JitterMS != nil {
				jitterMS = &s.Measured.JitterMS.Mean
			}
			inbound.add(s.Measured.PacketsExpected, s.Measured.PacketsLost, s.Measured.MOSLQ, jitterMS)
		case s.Onward != nil:
			outbound.add(s.Onward.PacketsExpected, s.Onward.PacketsLost, s.Onward.MOSLQ, s.Onward.JitterMS)
		}
	}
	return inbound, outbound
}
