package store

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/inrecord"
)

const (
	// maxLabels bounds the labels of one tally, as peers choose some of them.
	maxLabels = 256
	// maxText bounds a label or a Call-ID in a tally.
	maxText  = 128
	maxWorst = 10
)

// A tally adds up some calls. It holds only whole numbers, so the order of adding does not matter.
type tally struct {
	counts []amount    // in order, and only those that were added to
	labels []label     // in order
	worst  []WorstCall // the worst first
}

type amount struct {
	of counter
	n  int64
}

// A label counts the calls of which a word was true.
type label struct {
	kind labelKind
	name string
	n    int64
}

// A counter is one number of a tally. The values are stored, so append and never reorder.
type counter uint16

const (
	nCalls counter = iota
	nAnswered
	nDurationMS
	nIn
	nOut
	nFailedOver
	nCompleted
	nNotCompleted
	nJudged
	nWithin
	nBad
	nViolating
	nViolations
	nLowestMOS // in thousandths; a minimum, not a sum
)

// A measure is a figure that each call may have. It is stored, and owns 256
// counters: how many calls had it, its sum in thousandths, and then its bins.
type measure uint8

const (
	mMOS measure = iota + 1
	mLoss
	mJitter
	mMOSIn
	mLossIn
	mJitterIn
	mMOSOut
	mLossOut
	mJitterOut
	mRTT
	mPostDial
)

func (m measure) samples() counter  { return counter(m) << 8 }
func (m measure) sum() counter      { return m.samples() + 1 }
func (m measure) bin(i int) counter { return m.samples() + 2 + counter(i) }

// A labelKind says what a label's name is. It is stored.
type labelKind byte

const (
	verdictLabel   labelKind = 'v'
	endLabel       labelKind = 'e'
	statusLabel    labelKind = 's'
	requestedLabel labelKind = 'q'
	receivedLabel  labelKind = 'r'
	injectedLabel  labelKind = 'i'
	strippedLabel  labelKind = 'x'
)

// mosStep is the width of a bin of MOS, in thousandths.
const mosStep = 50

// binTops are the upper ends of the bins of every other measure, in thousandths: 0, and 0.1 to 950,000.
// Each is at most a tenth above the last, and the 246 fit among a measure's counters.
var binTops = func() []int64 {
	tops := []int64{0}
	for scale := int64(10); scale <= 1e7; scale *= 10 {
		for _, run := range []struct{ from, to, step int64 }{{10, 20, 1}, {20, 50, 2}, {50, 100, 5}} {
			for digits := run.from; digits < run.to; digits += run.step {
				tops = append(tops, digits*scale)
			}
		}
	}
	return tops
}()

func thousandths(value float64) int64 { return int64(math.Round(min(max(value, 0), 1e12) * 1000)) }

func (t *tally) find(c counter) (int, bool) {
	low, high := 0, len(t.counts) // slices.BinarySearchFunc takes three times as long
	for low < high {
		if middle := (low + high) / 2; t.counts[middle].of < c {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, low < len(t.counts) && t.counts[low].of == c
}

func (t *tally) get(c counter) int64 {
	if i, ok := t.find(c); ok {
		return t.counts[i].n
	}
	return 0
}

func (t *tally) count(c counter, n int64) {
	switch i, ok := t.find(c); {
	case n == 0:
	case !ok:
		t.counts = slices.Insert(t.counts, i, amount{c, n})
	case c == nLowestMOS:
		t.counts[i].n = min(t.counts[i].n, n)
	default:
		t.counts[i].n += n
	}
}

func (t *tally) countIf(c counter, yes bool) {
	if yes {
		t.count(c, 1)
	}
}

// observe adds a call's figure, if it is known, to the mean.
func (t *tally) observe(m measure, value *float64) {
	if value != nil {
		t.count(m.samples(), 1)
		t.count(m.sum(), thousandths(*value))
	}
}

// rank adds it to the percentiles.
func (t *tally) rank(m measure, value *float64) {
	switch {
	case value == nil:
	case m == mMOS:
		t.count(m.bin(int(thousandths(min(*value, 5))/mosStep)), 1)
	default:
		bin, _ := slices.BinarySearch(binTops, thousandths(*value))
		t.count(m.bin(min(bin, len(binTops)-1)), 1)
	}
}

func (t *tally) label(kind labelKind, name string) { t.addLabel(label{kind, clip(name), 1}) }

func (t *tally) addLabel(l label) {
	switch i, found := slices.BinarySearchFunc(t.labels, l, compareLabels); {
	case found:
		t.labels[i].n += l.n
	case len(t.labels) < maxLabels || l.name == OtherKey:
		t.labels = slices.Insert(t.labels, i, l)
	default:
		t.addLabel(label{l.kind, OtherKey, l.n})
	}
}

func compareLabels(a, b label) int {
	return cmp.Or(cmp.Compare(a.kind, b.kind), strings.Compare(a.name, b.name))
}

func clip(text string) string { return text[:min(len(text), maxText)] }

func (t *tally) addWorst(c WorstCall) {
	i, _ := slices.BinarySearchFunc(t.worst, c, func(a, b WorstCall) int {
		return cmp.Or(cmp.Compare(a.MOSLQ, b.MOSLQ), strings.Compare(a.ID, b.ID))
	})
	if i < maxWorst {
		t.worst = slices.Insert(t.worst[:min(len(t.worst), maxWorst-1)], i, c)
	}
}

func (t *tally) add(other *tally) {
	for _, c := range other.counts {
		t.count(c.of, c.n)
	}
	for _, l := range other.labels {
		t.addLabel(l)
	}
	for _, c := range other.worst {
		t.addWorst(c)
	}
}

// tallies are by key.
type tallies map[string]*tally

func (ts tallies) of(key string) *tally {
	if ts[key] == nil {
		ts[key] = new(tally)
	}
	return ts[key]
}

// keepLargest moves all but so many to OtherKey. Answered calls count first, so
// that a scan of numbers does not displace real destinations.
func (ts tallies) keepLargest(most int) {
	keys := slices.DeleteFunc(slices.Collect(maps.Keys(ts)), func(key string) bool { return key == OtherKey })
	if len(keys) <= most {
		return
	}
	slices.SortFunc(keys, func(a, b string) int {
		ta, tb := ts[a], ts[b]
		return cmp.Or(cmp.Compare(tb.get(nAnswered), ta.get(nAnswered)), cmp.Compare(tb.get(nCalls), ta.get(nCalls)), strings.Compare(a, b))
	})
	for _, key := range keys[most:] {
		ts.of(OtherKey).add(ts[key])
		delete(ts, key)
	}
}

func (t *tally) row(key string) Row {
	r := Row{
		Key: key, Calls: t.get(nCalls), CallsIn: t.get(nIn), CallsOut: t.get(nOut), FailedOver: t.get(nFailedOver),
		Answered: t.get(nAnswered), DurationMS: t.get(nDurationMS), Completed: t.get(nCompleted), NotCompleted: t.get(nNotCompleted),
		Quality: t.quality(mMOS, mLoss, mJitter),
		Inbound: t.quality(mMOSIn, mLossIn, mJitterIn), Outbound: t.quality(mMOSOut, mLossOut, mJitterOut),
		RTTMS: t.mean(mRTT), PostDialDelayMS: t.mean(mPostDial), Percentiles: map[string]Percentiles{},
		Judged: t.get(nJudged), WithinThresholds: t.get(nWithin),
		Bad: t.get(nBad), Verdicts: t.named(verdictLabel), Ends: t.named(endLabel), Statuses: t.named(statusLabel),
		XR: XRUse{t.named(requestedLabel), t.named(receivedLabel), t.named(injectedLabel), t.named(strippedLabel)},
	}
	r.AnswerPercent = percent(r.Answered, r.Calls)
	r.CompletionPercent = percent(r.Completed, r.Completed+r.NotCompleted)
	r.WithinThresholdsPercent = percent(r.WithinThresholds, r.Judged)
	for name, m := range map[string]measure{"mos_lq": mMOS, "loss_percent": mLoss, "jitter_ms": mJitter, "rtt_ms": mRTT, "post_dial_delay_ms": mPostDial} {
		if len(t.bins(m)) > 0 {
			r.Percentiles[name] = Percentiles{t.percentile(m, 5), t.percentile(m, 50), t.percentile(m, 95)}
		}
	}
	return r
}

func percent(part, whole int64) *float64 {
	if whole == 0 {
		return nil
	}
	return new(inrecord.Round(100*float64(part)/float64(whole), 2))
}

func (t *tally) quality(mos, loss, jitter measure) Quality {
	return Quality{t.get(mos.samples()), t.mean(mos), t.mean(loss), t.mean(jitter)}
}

func (t *tally) mean(m measure) *float64 {
	samples := t.get(m.samples())
	if samples == 0 {
		return nil
	}
	return new(inrecord.Round(float64(t.get(m.sum()))/1000/float64(samples), 2))
}

func (t *tally) bins(m measure) []amount {
	first, _ := t.find(m.bin(0))
	end, _ := t.find((m + 1).samples())
	return t.counts[first:end]
}

// percentile needs a measure that has bins.
func (t *tally) percentile(m measure, p int64) float64 {
	bins, rank := t.bins(m), (t.get(m.samples())*p+99)/100
	for len(bins) > 1 && rank > bins[0].n {
		rank, bins = rank-bins[0].n, bins[1:]
	}
	bin := int(bins[0].of - m.bin(0))
	if m == mMOS {
		return float64(bin*mosStep) / 1000
	}
	return float64(binTops[min(bin, len(binTops)-1)]) / 1000
}

func (t *tally) named(kind labelKind) map[string]int64 {
	counts := map[string]int64{}
	for _, l := range t.labels {
		if l.kind == kind {
			counts[l.name] = l.n
		}
	}
	return counts
}
