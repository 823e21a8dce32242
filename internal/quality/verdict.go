package quality

import (
	"fmt"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// noticeable is the least harm, in points of R, that earns a verdict: what
	// 1 % of random loss does to G.711.
	noticeable = 3.5
	// noticeableJitter counts as that much harm even if no packet is discarded.
	// It is about where a 40 ms buffer starts to discard, and an adaptive one
	// to add delay.
	noticeableJitter = 15 * time.Millisecond
	// burstyRatio is the BurstR from which loss is called bursty.
	burstyRatio = 1.5
	// silentCall is the shortest call in which a lack of media is a fault.
	silentCall = 2 * time.Second
	// silentEnd is how long before the other direction steady audio must stop.
	silentEnd = 5 * time.Second
)

// finding is one thing that may have hurt a call.
type finding struct {
	record.Verdict
	harm float64
}

// verdict names the fault that did most harm, if any did enough to be noticed.
func (c *Call) verdict(rec *record.Call, directions [2]direction) *record.Verdict {
	if v := c.missingMedia(rec, directions); v != nil {
		return v
	}
	var worst finding
	for _, from := range packet.Sides {
		d := directions[from]
		for _, f := range []finding{
			pathFinding(d.inbound, from, record.Inbound),
			pathFinding(d.onward, from.Other(), record.Outbound),
			c.delayFinding(d.endToEnd),
		} {
			if f.harm > worst.harm {
				worst = f
			}
		}
	}
	return when(worst.harm >= noticeable, worst.Verdict)
}

func pathFinding(p path, leg packet.Side, way record.Direction) finding {
	if !p.rated() {
		return finding{}
	}
	perfect := p.codec.Listening(0, 1).R100()
	lossHarm := perfect - p.codec.Listening(100*p.lost, p.burstRatio).R100()
	allHarm := perfect - p.listening().R100()
	jitterHarm := max(allHarm-lossHarm, noticeable*float64(p.jitter)/float64(noticeableJitter))

	where := fmt.Sprintf("from the %s to the SBC", leg)
	if way == record.Outbound {
		where = fmt.Sprintf("from the SBC to the %s, going by the %[1]s's reports", leg)
	}
	f := finding{Verdict: record.Verdict{Leg: leg.Role(), Direction: &way}, harm: max(allHarm, jitterHarm)}
	switch {
	case jitterHarm > lossHarm:
		f.Cause = record.Jitter
		f.Summary = fmt.Sprintf("Packets arrived unevenly (jitter %.0f ms%s) on the way %s.",
			milliseconds(p.jitter), discardClause(p), where)
	case p.burstRatio >= burstyRatio:
		f.Cause = record.BurstLoss
		f.Summary = fmt.Sprintf("%.1f %% of packets were lost, in bursts, on the way %s.", 100*p.lost, where)
	default:
		f.Cause = record.Loss
		f.Summary = fmt.Sprintf("%.1f %% of packets were lost on the way %s.", 100*p.lost, where)
	}
	return f
}

func discardClause(p path) string {
	const leastShown = 0.0005
	if p.discarded < leastShown {
		return ""
	}
	return fmt.Sprintf(", %.1f %% too late or early to play", 100*p.discarded)
}

// delayFinding blames the network's share of a path's delay on the slower leg.
func (c *Call) delayFinding(p path) finding {
	if !p.rated() || !p.hasRTT {
		return finding{}
	}
	var slower packet.Side
	var longest time.Duration
	for _, side := range packet.Sides {
		if rtt, _ := c.legs[side].rtt.all.mean(); rtt > longest {
			slower, longest = side, rtt
		}
	}
	instant := p
	instant.rtt = 0
	return finding{
		harm: instant.conversational().R100() - p.conversational().R100(),
		Verdict: record.Verdict{Leg: slower.Role(), Cause: record.Delay, Summary: fmt.Sprintf(
			"The round trip between the SBC and the %s took %.0f ms, long enough to hinder conversation.",
			slower, milliseconds(longest))},
	}
}

// missingMedia finds audio that should have flowed and did not.
func (c *Call) missingMedia(rec *record.Call, directions [2]direction) *record.Verdict {
	if rec.AnsweredAt == nil {
		return nil
	}
	verdict := func(leg packet.Side, way record.Direction, format string) *record.Verdict {
		return &record.Verdict{Leg: leg.Role(), Direction: &way, Cause: record.NoMedia, Summary: fmt.Sprintf(format, leg)}
	}
	var silent []packet.Side
	for _, from := range packet.Sides {
		due := min(c.audioDue(from, rec.EndedAt), rec.EndedAt.Sub(*rec.AnsweredAt))
		if directions[from].last.IsZero() && (due >= silentCall || c.timedOut && due > 0) {
			silent = append(silent, from)
		}
	}
	switch {
	case c.timedOut && c.silentSinceGap(directions):
		return verdict(packet.Caller, record.Inbound, "After a restart, no audio reached the SBC from the %s, or from the callee.")
	case len(silent) == len(packet.Sides):
		return verdict(packet.Caller, record.Inbound, "No audio reached the SBC from the %s, or from the callee.")
	case len(silent) == 1:
		return verdict(silent[0], record.Inbound, "No audio reached the SBC from the %s.")
	case c.timedOut:
		first := packet.Caller
		if directions[packet.Callee].last.Before(directions[packet.Caller].last) {
			first = packet.Callee
		}
		return verdict(first, record.Inbound, "Media stopped without a BYE, first from the %s.")
	}
	for _, from := range packet.Sides {
		switch d := directions[from]; {
		case d.unheard:
			return verdict(from.Other(), record.Outbound, "The %s's reports show that the SBC's audio was not reaching it.")
		case d.steady && c.dueThroughout(from, d.last) && directions[from.Other()].last.Sub(d.last) >= silentEnd:
			return verdict(from, record.Inbound, "Audio from the %s stopped while the call went on.")
		}
	}
	return nil
}

// dueThroughout reports whether the SDP has had a side sending audio ever since a time.
func (c *Call) dueThroughout(from packet.Side, since time.Time) bool {
	return slices.ContainsFunc(c.lines, func(l *Line) bool {
		due := l.flows[from].dueSince
		return !due.IsZero() && !due.After(since)
	})
}

// silentSinceGap reports whether no audio has come since the latest gap, in
// which either side may have been the first to stop.
func (c *Call) silentSinceGap(directions [2]direction) bool {
	if len(c.gaps) == 0 {
		return false
	}
	end := c.gaps[len(c.gaps)-1].To
	return directions[packet.Caller].last.Before(end) && directions[packet.Callee].last.Before(end)
}

// audioDue returns for how long the SDP had a side sending audio.
func (c *Call) audioDue(from packet.Side, end time.Time) time.Duration {
	var longest time.Duration
	for _, l := range c.lines {
		longest = max(longest, l.flows[from].dueBy(end))
	}
	return longest
}
