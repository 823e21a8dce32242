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
	// deepBuffer is the mean de-jitter buffer beyond which jitter is a fault though
	// every packet is played. deepJitter is about the least that needs such a buffer.
	deepBuffer = 100 * time.Millisecond
	deepJitter = 30 * time.Millisecond
	// burstyRatio is the BurstR from which loss is called bursty.
	burstyRatio = 1.5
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
		all = slices.Concat(all, c.episodeFindings(d, start), d.contentFindings(c.answered || c.lines[0].kind == ""))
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

// episodeFindings returns all that a direction's packets show. start is the call's.
func (c *Call) episodeFindings(d *direction, start time.Duration) (all []finding) {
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

// pathFindings returns the bad stretches of the inbound or the outbound path, and
// whatever was wrong with it the rest of the time.
func (d *direction) pathFindings(at stage, p path, w *window, start time.Duration) (all []finding) {
	if !p.rated() {
		return nil
	}
	var lossy, jittery []episode
	for _, e := range d.episodes {
		switch {
		case e.stage != at || e.symptom > outage || e.bad() == 0:
		case e.lost >= e.discarded:
			lossy = append(lossy, e)
		default:
			jittery = append(jittery, e)
		}
	}
	loss, jitter := d.at(at, lossCause(p.burstRatio), cmp.Or(w.lost, d.heard)), d.at(at, record.Jitter, cmp.Or(w.discarded, d.heard))
	loss.harm, loss.summary = d.harmOf(p.lost, p.burstRatio), lossSummary(loss, p.lost)
	jitter.harm, jitter.summary = d.harmOf(p.discarded, 1), jitterSummary(jitter, p)

	// Loss and discards may be noticeable only together. The larger is then named.
	lossLeft, discardsLeft := remainder(p, p.lost, lossy), remainder(p, p.discarded, jittery)
	together := d.isNoticeable(lossLeft+discardsLeft, p)
	steadyLoss := d.isNoticeable(lossLeft, p) || together && lossLeft >= discardsLeft
	steadyJitter := d.isNoticeable(discardsLeft, p) || together && lossLeft < discardsLeft
	if buffer, deep := d.forcedBuffer(at); deep {
		steadyJitter, jitter.span = true, d.heard
		jitter.harm = max(jitter.harm+d.delayHarm(d.endToEnd.rtt/2+d.endToEnd.endSystem-d.endToEnd.growth, buffer), noticeable)
	}
	return slices.Concat(
		d.withEpisodes(loss, steadyLoss, lossLeft, lossy, start),
		d.withEpisodes(jitter, steadyJitter, discardsLeft, jittery, start))
}

// remainder returns the share of bad packets outside a path's episodes.
func remainder(p path, share float64, episodes []episode) float64 {
	bad, packets := share*float64(p.packets), float64(p.packets)
	for _, e := range episodes {
		bad, packets = bad-float64(max(e.lost, e.discarded)), packets-float64(e.packets)
	}
	return max(bad, 0) / max(packets, 1)
}

// withEpisodes returns a finding for each episode. If the fault was also there the
// rest of the time, at a share of packets, whole is one too, and stands for the
// episodes that do not stand out from it.
func (d *direction) withEpisodes(whole finding, steady bool, share float64, episodes []episode, start time.Duration) (all []finding) {
	const muchWorse = 10
	for _, e := range episodes {
		isBrief := e.length() < d.heard.length()/2
		switch {
		case e.symptom == outage:
		case !isBrief && len(episodes) == 1:
			if !steady {
				whole.span = e.span
			}
			return []finding{whole}
		case steady && (!isBrief || whole.cause == record.Jitter || fraction(e.bad(), e.packets) < muchWorse*share):
			continue
		}
		f := whole
		f.span, f.harm = e.span, d.harmOf(fraction(e.bad(), d.inbound.packets), e.burstRatio())
		if e.symptom == outage {
			f.cause = record.BurstLoss
		} else if f.cause != record.Jitter && e.stage == inbound {
			f.cause = lossCause(e.burstRatio())
		}
		f.summary = episodeSummary(f, e, start)
		all = append(all, f)
	}
	if !steady {
		return all
	}
	if len(all) > 0 { // only loss has episodes beside it, and those are told apart
		whole.harm = d.harmOf(share, 1)
		if slices.ContainsFunc(episodes, func(e episode) bool { return e.symptom == outage }) {
			whole.cause = record.Loss // the outages are why it seemed bursty
		}
		whole.summary = lossSummary(whole, share)
	}
	return append(all, whole)
}

func lossCause(burstRatio float64) record.Cause {
	if burstRatio >= burstyRatio {
		return record.BurstLoss
	}
	return record.Loss
}

// forcedBuffer returns how much a path's jitter adds to a de-jitter buffer, and
// whether that makes it too deep. The outbound path is known only by its jitter,
// which is the less certain the more the inbound one has.
func (d *direction) forcedBuffer(at stage) (added time.Duration, deep bool) {
	if at == inbound {
		return d.inbound.growth, d.inbound.buffer > deepBuffer && d.inbound.growth > deepBuffer/5
	}
	return d.onward.jitter * 2, d.onward.jitter-d.inbound.jitter/2 >= deepJitter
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
		rtts[side], _ = c.legs[side].roundTrips().all.mean()
		// Packets wait in a queue for about twice the jitter that it causes.
		steady[side] = max(rtts[side]-2*(directions[side].inbound.jitter+directions[side.Other()].onward.jitter), 0)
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
