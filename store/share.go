package store

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/completion"
	"github.com/xrsbc/xrsbc/internal/legaudio"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// prefixDigits is a country code and the start of an area or a network.
	prefixDigits = 4
	// goodMOS is the score from which a call with no verdict is not listed among the worst.
	goodMOS = 4.0
)

// A view is one way to group calls. The values are stored.
type view uint8

const (
	summaryView view = iota // see Summary
	callView                // whole calls, under the empty key
	trunkView
	prefixView
	addressView
)

// isLean is true of the views with many rows, which keep less of each call and for fewer periods.
func (v view) isLean() bool { return v >= prefixView }

// maxRows is how many keys a view keeps for one period, besides OtherKey.
func (v view) maxRows() int {
	if v.isLean() {
		return 500
	}
	return 5000
}

// A series is a view of all calls or, for a lean view, of one trunk's.
type series struct {
	view  view
	trunk string // in lower case
}

// eachShare calls add for each group of a report that a call belongs to, with its share.
func eachShare(c *record.Call, add func(s series, key string, t *tally)) {
	prefix := prefixOf(c)
	both := func(s series, key, trunk string, lean, full *tally) {
		add(s, key, full)
		add(series{prefixView, foldCase(trunk)}, prefix, lean)
	}
	lean, full := part{call: c, legs: c.Legs, whole: true}.tallies()
	both(series{view: callView}, "", "", lean, full)

	crossed := c.Legs
	if completion.Withheld(c) {
		crossed = slices.DeleteFunc(slices.Clone(crossed), func(l record.Leg) bool { return l.Role == record.Callee })
	}
	for trunk, legs := range legsBy(crossed, func(l *record.Leg) string { return l.Trunk }) {
		lean, full := part{call: c, legs: legs}.tallies()
		if last := lastAttempt(c, trunk); last != nil && !isCallee(legs) {
			lean.addFailover(last) // A trunk may be sent its own call.
			full.addFailover(last)
		}
		both(series{view: trunkView}, trunk, trunk, lean, full)
		for address, own := range legsBy(legs, audioAddress) {
			if len(own) < len(legs) {
				lean = part{call: c, legs: own}.leanTally()
			}
			add(series{addressView, foldCase(trunk)}, address, lean)
		}
	}
	for address, legs := range legsBy(c.Legs, audioAddress) {
		add(series{view: addressView}, address, part{call: c, legs: legs}.leanTally())
	}
	for i := range c.Attempts {
		a := &c.Attempts[i]
		if a.Trunk != "" && a == lastAttempt(c, a.Trunk) && !slices.ContainsFunc(c.Legs, func(l record.Leg) bool { return l.Trunk == a.Trunk }) {
			t := new(tally)
			t.count(nCalls, 1)
			t.addFailover(a)
			t.label(endLabel, "failed_over")
			t.label(statusLabel, statusName(a.SIPStatus))
			both(series{view: trunkView}, a.Trunk, a.Trunk, t, t)
		}
	}
}

// addFailover counts a call that was sent to a trunk, and then to another.
func (t *tally) addFailover(last *record.Attempt) {
	t.count(nOut, 1)
	t.count(nFailedOver, 1)
	if completion.OfFailover(last) {
		t.count(nCompleted, 1)
	} else {
		t.count(nNotCompleted, 1)
	}
}

func lastAttempt(c *record.Call, trunk string) *record.Attempt {
	for i := range slices.Backward(c.Attempts) {
		if c.Attempts[i].Trunk == trunk {
			return &c.Attempts[i]
		}
	}
	return nil
}

// legsBy groups legs by a key, and leaves out those that have none. A group must not be changed.
func legsBy(legs []record.Leg, key func(*record.Leg) string) map[string][]record.Leg {
	groups := map[string][]record.Leg{}
	for i := range legs {
		switch k := key(&legs[i]); {
		case k == "":
		case groups[k] == nil:
			groups[k] = legs[i : i+1 : i+1] // most have one, which needs no copy
		default:
			groups[k] = append(groups[k], legs[i])
		}
	}
	return groups
}

func hasRole(legs []record.Leg, role record.Role) bool {
	return slices.ContainsFunc(legs, func(l record.Leg) bool { return l.Role == role })
}

func isCallee(legs []record.Leg) bool { return hasRole(legs, record.Callee) }

func prefixOf(c *record.Call) string {
	number := sipmsg.User(c.To)
	if c.Dialled != nil {
		number = *c.Dialled
	}
	number = bareNumber(sipmsg.Number(number))
	if number = number[:min(len(number), prefixDigits)]; number == "" || strings.Trim(number, "0123456789") != "" {
		return OtherKey
	}
	return number
}

// audioAddress is the host that a leg's audio came from, or else the one in its SDP.
func audioAddress(l *record.Leg) string {
	for _, m := range l.Media {
		if host := cmp.Or(hostOf(m.Remote), hostOf(m.Signalled)); host != "" && m.Media == "audio" {
			return host
		}
	}
	return ""
}

// A part is some legs of a call. With two, it counts once, and by the worse of each figure.
type part struct {
	call  *record.Call
	legs  []record.Leg
	whole bool // It stands for the call, and so has the call's own score and verdict.
}

func (p part) leanTally() *tally { return p.tally(p.figures()) }

// tallies returns the part's share in a lean view, and in the others.
func (p part) tallies() (lean, full *tally) {
	f := p.figures()
	lean = p.tally(f)
	full = &tally{counts: append(make([]amount, 0, len(lean.counts)+4), lean.counts...), labels: slices.Clone(lean.labels)}
	for _, m := range [...]measure{mLoss, mJitter, mRTT, mPostDial} {
		full.rank(m, f[m])
	}
	for _, l := range p.legs {
		full.labelOnce(requestedLabel, l.XR.Requested)
		full.labelOnce(receivedLabel, l.XR.Received)
		full.labelOnce(injectedLabel, l.XR.Injected)
		full.labelOnce(strippedLabel, l.XR.Stripped)
	}
	if c, mos := p.call, f[mMOS]; mos != nil && (*mos < goodMOS || p.blamedFor() != "") {
		callID := c.CallID
		if !p.whole {
			callID = p.legs[0].CallID
		}
		full.addWorst(WorstCall{clip(c.ID), clip(callID), c.EndedAt.UTC(), float64(thousandths(*mos)) / 1000, p.blamedFor()})
	}
	return lean, full
}

// labelOnce adds the tokens that one call's tally lacks.
func (t *tally) labelOnce(kind labelKind, tokens []string) {
	for _, token := range tokens {
		if _, found := slices.BinarySearchFunc(t.labels, label{kind: kind, name: clip(token)}, compareLabels); !found {
			t.label(kind, token)
		}
	}
}

func (p part) tally(f *figures) *tally {
	c, t := p.call, &tally{counts: make([]amount, 0, 12+2*f.known())}
	t.count(nCalls, 1)
	if c.DurationMS != nil {
		t.count(nAnswered, 1)
		t.count(nDurationMS, *c.DurationMS)
	} else {
		t.label(statusLabel, statusName(c.End.SIPStatus))
	}
	t.countIf(nIn, hasRole(p.legs, record.Caller))
	t.countIf(nOut, isCallee(p.legs))
	t.countIf(nFailedOver, p.whole && len(c.Attempts) > 0 && c.Attempts[0].Trunk != c.Attempts[len(c.Attempts)-1].Trunk)
	if completed, known := p.completed(); known {
		t.countIf(nCompleted, completed)
		t.countIf(nNotCompleted, !completed)
	}
	judged, within := false, true
	for _, l := range p.legs {
		if l.WithinThresholds != nil {
			judged, within = true, within && *l.WithinThresholds
		}
	}
	t.countIf(nJudged, judged)
	t.countIf(nWithin, judged && within)
	if cause := p.blamedFor(); cause != "" {
		t.count(nBad, 1)
		t.label(verdictLabel, string(cause))
	}
	t.label(endLabel, string(c.End.Reason))
	for m, value := range f {
		t.observe(measure(m), value)
	}
	t.rank(mMOS, f[mMOS])
	return t
}

func statusName(status *int) string {
	if status == nil {
		return "none"
	}
	return strconv.Itoa(*status)
}

func (p part) blamedFor() record.Cause {
	if v := p.call.Verdict; v != nil && (p.whole || v.Cause.BlamesNetwork() && hasRole(p.legs, v.Leg)) {
		return v.Cause
	}
	return ""
}

// completed says whether the network beyond the SBC got the call through.
func (p part) completed() (completed, known bool) {
	switch {
	case p.whole:
		return completion.OfCall(p.call)
	case isCallee(p.legs):
		return completion.OfCallee(p.call)
	}
	return false, false
}

// figures are a part's, by measure. One that is unknown is nil.
type figures [mPostDial + 1]*float64

func (f *figures) known() (n int) {
	for _, value := range f {
		if value != nil {
			n++
		}
	}
	return n
}

func (f *figures) keepLower(m measure, value *float64) {
	if value != nil && (f[m] == nil || *value < *f[m]) {
		f[m] = value
	}
}

func (f *figures) keepHigher(m measure, value *float64) {
	if value != nil && (f[m] == nil || *value > *f[m]) {
		f[m] = value
	}
}

func (p part) figures() *figures {
	c, f := p.call, new(figures)
	for _, l := range p.legs {
		in, out := legaudio.Measure(c, l.Role)
		f.keepPath(in, mMOSIn, mLossIn, mJitterIn)
		f.keepPath(out, mMOSOut, mLossOut, mJitterOut)
		if l.RTTMS != nil {
			f.keepHigher(mRTT, &l.RTTMS.Mean)
		}
	}
	if p.whole {
		f[mMOS] = c.MOSLQ
	}
	if c.PostDialDelayMS == nil {
		return f
	}
	delay := *c.PostDialDelayMS
	if !p.whole {
		// The time that other trunks wasted is not this one's, nor is a ring that came from one of them.
		for _, a := range c.Attempts {
			if a.Trunk != c.Attempts[len(c.Attempts)-1].Trunk {
				delay -= a.DurationMS
			}
		}
	}
	if delay >= 0 && (p.whole || isCallee(p.legs) && !completion.Unsent(c)) {
		f[mPostDial] = new(float64(delay))
	}
	return f
}

// keepPath takes one direction of a leg, for that direction's measures and for those of both.
func (f *figures) keepPath(p legaudio.Figures, mos, loss, jitter measure) {
	f.keepLower(mos, p.MOS)
	f.keepLower(mMOS, p.MOS)
	f.keepHigher(loss, p.LossPercent)
	f.keepHigher(mLoss, p.LossPercent)
	f.keepHigher(jitter, p.JitterMS)
	f.keepHigher(mJitter, p.JitterMS)
}
