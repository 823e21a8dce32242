package quality

import (
	"cmp"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// deepBuffer is the mean de-jitter buffer beyond which jitter is a fault though
	// every packet is played.
	deepBuffer = 100 * time.Millisecond
	// deepJitter surely needs such a buffer. Harmless bunches reach 27 ms, but
	// steadily; a queue needs it from unsteadyJitter, and reports of it reach unsteadyPeak.
	deepJitter                   = 30 * time.Millisecond
	unsteadyJitter, unsteadyPeak = 18 * time.Millisecond, 35 * time.Millisecond
	// burstyRatio is the BurstR from which loss is called bursty.
	burstyRatio = 1.5
)

// trouble is one kind of damage on one path: loss, or discards.
type trouble struct {
	// whole describes all of it as one finding.
	whole    finding
	episodes []episode
	// rest is the share of bad packets outside the episodes, and steady is true if that is a fault too.
	rest   float64
	steady bool
}

// pathFindings returns the bad stretches of the inbound or the outbound path, and
// whatever was wrong with it the rest of the time.
func (d *direction) pathFindings(at stage, p path, w *window, start time.Duration) []finding {
	if !p.rated() {
		return nil
	}
	loss := d.trouble(at, p, p.lost, func(e episode) bool { return e.lost >= e.discarded })
	loss.whole = d.at(at, lossCause(p.burstRatio), cmp.Or(w.lost, d.heard))
	loss.whole.harm, loss.whole.summary = d.harmOf(p.lost, p.burstRatio), lossSummary(loss.whole, p.lost)

	jitter := d.trouble(at, p, p.discarded, func(e episode) bool { return e.lost < e.discarded })
	jitter.whole = d.at(at, record.Jitter, cmp.Or(w.discarded, d.heard))
	jitter.whole.harm, jitter.whole.summary = d.harmOf(p.discarded, 1), jitterSummary(jitter.whole, p)

	// The two may be noticeable only together. The larger is then named.
	if d.isNoticeable(loss.rest+jitter.rest, p) {
		loss.steady, jitter.steady = loss.steady || loss.rest >= jitter.rest, jitter.steady || loss.rest < jitter.rest
	}
	if added, deep := d.forcedBuffer(at); deep {
		without := d.endToEnd.mouthToEar() - d.endToEnd.growth
		jitter.steady, jitter.whole.span = true, d.heard
		jitter.whole.harm = max(jitter.whole.harm+d.delayHarm(without, added), noticeable)
	}
	return slices.Concat(d.troubleFindings(loss, start), d.troubleFindings(jitter, start))
}

// trouble gathers the chosen episodes of a path on which a share of packets were bad.
func (d *direction) trouble(at stage, p path, share float64, chosen func(episode) bool) (t trouble) {
	bad, packets := share*float64(p.packets), float64(p.packets)
	for _, e := range d.episodes {
		if e.stage == at && e.symptom <= outage && e.bad() > 0 && chosen(e) {
			t.episodes = append(t.episodes, e)
			bad, packets = bad-float64(max(e.lost, e.discarded)), packets-float64(e.packets)
		}
	}
	t.rest = max(bad, 0) / max(packets, 1)
	t.steady = d.isNoticeable(t.rest, p)
	return t
}

// troubleFindings returns a finding for each episode that stands out, and one for the
// rest of the time if that was bad too.
func (d *direction) troubleFindings(t trouble, start time.Duration) (all []finding) {
	const muchWorse = 10
	isBrief := func(e episode) bool { return e.length() < d.heard.length()/2 }
	isOutage := func(e episode) bool { return e.symptom == outage }
	if !t.steady && len(t.episodes) == 1 && !isBrief(t.episodes[0]) && !isOutage(t.episodes[0]) {
		t.whole.span = t.episodes[0].span // it was most of the call
		return []finding{t.whole}
	}
	for _, e := range t.episodes {
		standsOut := isBrief(e) && t.whole.cause != record.Jitter && fraction(e.bad(), e.packets) >= muchWorse*t.rest
		if !t.steady || isOutage(e) || standsOut {
			all = append(all, d.episodeFinding(e, t.whole.cause, start))
		}
	}
	switch {
	case !t.steady:
		return all
	case len(all) == 0:
		return []finding{t.whole}
	}
	rest := t.whole
	if slices.ContainsFunc(t.episodes, isOutage) {
		rest.cause = record.Loss // the outages are why the whole seemed bursty
	}
	rest.harm, rest.summary = d.harmOf(t.rest, 1), lossSummary(rest, t.rest)
	return append(all, rest)
}

// episodeFinding takes the cause of the path's trouble as a whole. Only inbound
// does an episode show how its own loss was spread.
func (d *direction) episodeFinding(e episode, cause record.Cause, start time.Duration) finding {
	switch {
	case e.symptom == outage:
		cause = record.BurstLoss
	case cause != record.Jitter && e.stage == inbound:
		cause = lossCause(e.burstRatio())
	}
	f := d.at(e.stage, cause, e.span)
	f.harm, f.summary = d.harmOf(fraction(e.bad(), d.inbound.packets), e.burstRatio()), episodeSummary(f, e, start)
	return f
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
	jitter, peak := d.onward.jitter-d.inbound.jitter/2, d.peakJitter-d.inbound.jitter
	return 2 * d.onward.jitter, jitter >= deepJitter || jitter >= unsteadyJitter && peak >= unsteadyPeak
}
