package quality

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/meter"
)

const (
	// noticeable is the least harm over a whole call, in points of R, that earns a
	// verdict: what 1 % of random loss does to G.711. Whatever the codec, that
	// takes leastBad packets and leastBadShare of them all.
	noticeable    = 3.5
	leastBad      = 5
	leastBadShare = 0.009
	// silentCall is the shortest call in which nothing but silence is a fault.
	silentCall = 10 * time.Second
	// maxFindings bounds a record's list.
	maxFindings = 16
)

// finding is one thing that happened to a call.
type finding struct {
	leg packet.Side
	// way is empty for delay.
	way   record.Direction
	cause record.Cause
	basis record.Basis
	span
	summary string
	// harm is what it alone takes from the call's score, in points of R.
	harm float64
	// harmless findings give no verdict.
	harmless bool
}

// judge sets a record's findings and verdict.
func (c *Call) judge(rec *record.Call, directions [2]*direction) {
	start, end := c.offset(rec.StartedAt), c.offset(rec.EndedAt)
	all := c.delayFindings(directions)
	for _, d := range directions {
		all = slices.Concat(all, c.packetFindings(d, start), d.contentFindings(c.answered || c.lines[0].kind == ""))
	}
	rank := func(f finding) float64 {
		if f.harmless {
			return -1 / (1 + f.harm)
		}
		return f.harm
	}
	slices.SortStableFunc(all, func(a, b finding) int {
		return cmp.Or(cmp.Compare(rank(b), rank(a)), cmp.Compare(b.length(), a.length()))
	})

	inCall := func(at time.Duration) int64 {
		return (min(max(at, start), end) - start).Round(time.Millisecond).Milliseconds()
	}
	for _, f := range all[:min(len(all), maxFindings)] {
		rec.Findings = append(rec.Findings, record.Finding{
			Leg: f.leg.Role(), Direction: when(f.way != "", f.way), Cause: f.cause, Basis: f.basis, Summary: f.summary,
			StartMS: inCall(f.from), DurationMS: inCall(f.to) - inCall(f.from),
		})
	}
	if len(all) > 0 && !all[0].harmless {
		worst := rec.Findings[0]
		rec.Verdict = &record.Verdict{Leg: worst.Leg, Direction: worst.Direction, Cause: worst.Cause, Summary: worst.Summary}
	}
}

// at returns a finding on the path of one stage.
func (d *direction) at(s stage, cause record.Cause, during span) finding {
	f := finding{leg: d.from, way: record.Inbound, cause: cause, basis: record.BasisMeasured, span: during}
	if s >= leaving {
		f.leg, f.way = d.from.Other(), record.Outbound
	}
	if s == outbound {
		f.basis = record.BasisReported
	}
	return f
}

// harmOf returns what the loss of a share of its packets alone would cost a direction.
func (d *direction) harmOf(share, burstRatio float64) float64 {
	codec := d.endToEnd.codec
	if codec == nil {
		return 0
	}
	return codec.Listening(0, 1).R100() - codec.Listening(100*share, burstRatio).R100()
}

// isNoticeable reports whether it is a fault for a path to spoil a share of its packets.
func (d *direction) isNoticeable(share float64, p path) bool {
	return share >= leastBadShare && math.Round(share*float64(p.packets)) >= leastBad && d.harmOf(share, p.burstRatio) >= noticeable
}

// packetFindings returns all that a direction's packets show. start is the call's.
func (c *Call) packetFindings(d *direction, start time.Duration) (all []finding) {
	for _, e := range d.episodes {
		switch {
		case e.symptom == withheld:
			f := d.at(inbound, record.SenderSilent, e.span)
			f.harmless, f.summary = true, withheldSummary(f, start)
			all = append(all, f)
		case e.symptom.isMissing():
			f := d.at(e.stage, record.NoMedia, e.span)
			f.harm = d.harmOf(c.watched(e.span).Seconds()/max(d.due, 1).Seconds(), burstyRatio)
			f.summary = c.missingSummary(f, e.symptom, start)
			all = append(all, f)
		case e.stage == arriving || e.stage == leaving:
			all = append(all, d.dropFinding(e, start))
		}
	}
	return slices.Concat(all, d.pathFindings(inbound, d.inbound, &d.inWindow, start), d.pathFindings(outbound, d.onward, &d.outWindow, start))
}

// dropFinding is harmless if the same loss on a network would be no fault.
func (d *direction) dropFinding(e episode, start time.Duration) finding {
	f := d.at(e.stage, record.SBCDrop, e.span)
	ofCall, ofEpisode := fraction(e.lost, d.endToEnd.packets), fraction(e.lost, int64(max(e.length(), windowTime)/d.packetTime))
	f.harm, f.summary = d.harmOf(ofCall, 1), dropSummary(f, e.lost, start)
	poor := ofEpisode >= leastPoorShare && d.endToEnd.rated() && isPoor(*d.endToEnd.codec, ofEpisode, burstyRatio)
	f.harmless = !poor && !d.isNoticeable(ofCall, d.endToEnd)
	return f
}

// delayHarm returns what it costs a direction to add to a mouth-to-ear delay.
func (d *direction) delayHarm(delay, added time.Duration) float64 {
	codec := d.endToEnd.codec
	return codec.Conversational(0, 1, delay).R100() - codec.Conversational(0, 1, delay+added).R100()
}

// delayFindings blames the legs' round trips, if together they hinder conversation, on the
// slower leg, and on the other if it would alone. What jitter adds to the delay is left out.
func (c *Call) delayFindings(directions [2]*direction) (all []finding) {
	d := directions[packet.Caller]
	if other := directions[packet.Callee]; other.inbound.packets > d.inbound.packets {
		d = other
	}
	if !d.inbound.rated() {
		return nil
	}
	var rtts, steady [2]time.Duration
	for _, side := range packet.Sides {
		rtts[side] = c.legs[side].roundTrips().usual()
		// Packets wait in a queue for about twice the jitter that it causes.
		steady[side] = max(rtts[side]-2*(directions[side].inbound.jitter+directions[side.Other()].onward.jitter), 0)
		if directions[side].inbound.discarded >= leastBadShare { // spikes of delay add little to the mean jitter
			steady[side] = min(steady[side], c.legs[side].rtt.least)
		}
	}
	for _, side := range packet.Sides {
		blamed := steady[side]
		if other := steady[side.Other()]; blamed > other || blamed == other && side == packet.Caller {
			blamed += other
		}
		if harm := d.delayHarm(d.inbound.endSystem-d.inbound.growth, blamed/2); harm >= noticeable {
			f := finding{leg: side, cause: record.Delay, basis: record.BasisMeasured, span: d.heard, harm: harm}
			f.summary = delaySummary(f, rtts[side])
			all = append(all, f)
		}
	}
	return all
}

// contentFindings judges what the packets held, if the call was connected.
func (d *direction) contentFindings(connected bool) []finding {
	known := d.inbound.packets - d.content[meter.ContentUnknown]
	silent, clipped, noise := d.content[meter.ContentSilence], d.content[meter.ContentClipped], d.content[meter.ContentNoise]
	f := d.at(inbound, record.Distortion, d.heard)
	switch {
	case !connected:
		return nil
	case silent > 0 && d.content[meter.ContentSound]+clipped+noise == 0 && d.missing < 0.5 && cmp.Or(d.due, d.heard.length()) >= silentCall:
		f.cause, f.summary = record.Silence, silenceSummary(f)
	case clipped+noise > known/2:
		f.summary = distortionSummary(f, noise > clipped)
	default:
		return nil
	}
	// No score measures these, but they spoil a call as much as losing a fifth of it.
	f.harm = d.harmOf(0.2, 1)
	return []finding{f}
}
