package quality

import (
	"fmt"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// The sentences of findings. Each start is that of the call.

// route says which path a finding is on.
func (f finding) route() string {
	if f.way == record.Outbound {
		return fmt.Sprintf("from the SBC to the %s, going by the %[1]s's reports", f.leg)
	}
	return fmt.Sprintf("from the %s to the SBC", f.leg)
}

// timing says when a finding happened.
func (f finding) timing(start time.Duration) string {
	digits := 0
	if f.length() < 10*time.Second && f.basis == record.BasisMeasured {
		digits = 1
	}
	at := max(f.from-start, 0).Round(time.Second)
	return fmt.Sprintf("for %.*f s from %d:%02d", digits, max(f.length().Seconds(), 0.1), at/time.Minute, at%time.Minute/time.Second)
}

func lossSummary(f finding, lost float64) string {
	manner := ""
	if f.cause == record.BurstLoss {
		manner = ", in bursts,"
	}
	return fmt.Sprintf("%.1f %% of packets were lost%s on the way %s.", 100*lost, manner, f.route())
}

func jitterSummary(f finding, p path) string {
	const leastShown = 0.0005
	harm := ""
	if f.way == record.Inbound && p.buffer > deepBuffer && p.growth > 0 {
		harm = fmt.Sprintf(", needing a buffer of %.0f ms", milliseconds(p.buffer))
	}
	if p.discarded >= leastShown {
		harm += fmt.Sprintf(", %.1f %% too late or early to play", 100*p.discarded)
	}
	return fmt.Sprintf("Packets arrived unevenly (jitter %.0f ms%s) on the way %s.", milliseconds(p.jitter), harm, f.route())
}

func episodeSummary(f finding, e episode, start time.Duration) string {
	switch {
	case e.symptom == outage:
		return fmt.Sprintf("Every packet was lost %s, %d in all, on the way %s.", f.timing(start), e.lost, f.route())
	case f.cause == record.Jitter:
		return fmt.Sprintf("%.0f %% of packets came too late or early to play %s, on the way %s.",
			100*fraction(e.discarded, e.packets), f.timing(start), f.route())
	}
	return fmt.Sprintf("%.0f %% of packets were lost %s, %d in all, on the way %s.",
		100*fraction(e.lost, e.packets), f.timing(start), e.lost, f.route())
}

func (c *Call) missingSummary(f finding, s symptom, start time.Duration) string {
	switch {
	case f.way == record.Outbound:
		return fmt.Sprintf("The %s's reports show that the SBC's audio did not reach it %s.", f.leg, f.timing(start))
	case c.timedOut && c.gapEndedAfter(f.from):
		return fmt.Sprintf("After a restart, no audio reached the SBC from the %s.", f.leg)
	case c.watched(f.span) < f.length():
		return fmt.Sprintf("No audio reached the SBC from the %s %s, before or after a restart in that time.", f.leg, f.timing(start))
	case s == neverCame:
		return fmt.Sprintf("No audio reached the SBC from the %s %s, though it was due.", f.leg, f.timing(start))
	case s == cameLate:
		return fmt.Sprintf("Audio from the %s started late: none reached the SBC %s.", f.leg, f.timing(start))
	}
	return fmt.Sprintf("Audio from the %s stopped: none reached the SBC %s.", f.leg, f.timing(start))
}

func withheldSummary(f finding, start time.Duration) string {
	return fmt.Sprintf("The %s chose to send no audio %s.", f.leg, f.timing(start))
}

func dropSummary(f finding, packets int64, start time.Duration) string {
	if f.way == record.Outbound {
		return fmt.Sprintf("Packets for the %s were not sent on by the SBC %s, %d in all.", f.leg, f.timing(start), packets)
	}
	return fmt.Sprintf("Packets from the %s were dropped by the SBC %s, %d in all.", f.leg, f.timing(start), packets)
}

func delaySummary(f finding, rtt time.Duration) string {
	return fmt.Sprintf("The round trip between the SBC and the %s took %.0f ms, long enough to hinder conversation.", f.leg, milliseconds(rtt))
}

func silenceSummary(f finding) string {
	return fmt.Sprintf("The %s's packets arrived, but held only silence.", f.leg)
}

func distortionSummary(f finding, isNoise bool) string {
	if isNoise {
		return fmt.Sprintf("The %s's packets held only noise, as SRTP does if it is not decrypted.", f.leg)
	}
	return fmt.Sprintf("The %s's audio was heavily clipped before it reached the SBC.", f.leg)
}
