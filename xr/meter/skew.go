package meter

import (
	"math"
	"time"
)

// Times here are in seconds, as float32, which halves the memory.
const (
	// A block lasts a quarter of the time spent learning, within these bounds.
	// So a wrong clock is found at once, and a queue that builds up later is
	// not taken for one.
	shortestBlock, longestBlock = 0.2, 4
	// longestStride is the most that one packet adds to a block, so that a pause
	// does not leave a block with too few.
	longestStride = 0.06
	// leastDrift is the least that is worth correcting.
	leastDrift = 0.015
	// Points are in line if none is off by more than one part in straightness
	// of the drift along them.
	straightness = 6
	// wrongRate is an excess that no poor oscillator explains.
	wrongRate = 0.15
	// widestRatio allows for 48 kHz in place of 8.
	widestRatio = 8
)

// packetTimeStep is what packet times are multiples of.
const packetTimeStep = 5 * time.Millisecond

// skew learns how far a sender's clock is off. It takes the quickest packet of
// each block of time. If five of those in a row drift along a straight line, no
// network did it: jitter, a spike and a new route all bend the line.
type skew struct {
	// excess is how much longer than a second the sender's second lasts.
	excess float32
	// age is the time spent learning, and blockEnd is on that scale.
	age, blockEnd float32
	// legs join the quickest packets of past blocks, the latest first.
	legs [4]leg
	// These run from the last of those to the quickest packet of this block,
	// and to the latest packet.
	quickest, latest leg
}

// leg is the seconds between two packets, by our clock and by their timestamps.
type leg struct{ ours, theirs float32 }

func (l leg) plus(m leg) leg  { return leg{l.ours + m.ours, l.theirs + m.theirs} }
func (l leg) minus(m leg) leg { return leg{l.ours - m.ours, l.theirs - m.theirs} }

// drift is the gain in transit time, if the sender's clock has that excess.
func (l leg) drift(excess float32) float32 { return l.ours - l.theirs*(1+excess) }

func abs(x float32) float32 { return float32(math.Abs(float64(x))) }

// correct turns a time by the sender's clock into one by ours.
func (k *skew) correct(d time.Duration) time.Duration {
	return d + time.Duration(float64(d)*float64(k.excess))
}

// packetTime is that of packets whose timestamps are spacing apart. A clock that
// is merely poor does not change it; a wrong rate does.
func (k *skew) packetTime(spacing time.Duration) time.Duration {
	if abs(k.excess) < wrongRate {
		return spacing
	}
	return k.correct(spacing).Round(packetTimeStep)
}

// relearn forgets the evidence, since the timestamps may now be another clock's.
func (k *skew) relearn() { *k = skew{excess: k.excess} }

// jump relearns, as the evidence cannot be joined up exactly across a jump.
// That of a wrong rate is plain enough, and each pause looks like a jump until
// the rate is learnt.
func (k *skew) jump() {
	if all := k.whole().plus(k.latest); abs(all.drift(k.excess)) <= wrongRate*all.ours {
		k.relearn()
	}
}

func (k *skew) whole() (sum leg) {
	for _, l := range k.legs {
		sum = sum.plus(l)
	}
	return sum
}

// add takes the step to the next packet, which may change the excess.
func (k *skew) add(step leg, jitter float32) {
	first := k.age >= k.blockEnd
	if first {
		copy(k.legs[1:], k.legs[:])
		k.legs[0], k.latest = k.quickest, k.latest.minus(k.quickest)
		if k.age < 1.5*shortestBlock { // the first block's leg starts at no quickest packet
			k.legs[0] = leg{}
		}
		k.age = min(k.age, 4*longestBlock)
		k.blockEnd = k.age + max(k.age/4, shortestBlock)
		k.excess = k.estimate(jitter)
	}
	k.age += min(step.ours, longestStride)
	k.latest = k.latest.plus(step)
	if first || k.latest.drift(k.excess) < k.quickest.drift(k.excess) {
		k.quickest = k.latest
	}
}

func (k *skew) estimate(jitter float32) float32 {
	whole := k.whole()
	drift, ratio := abs(whole.drift(k.excess)), whole.ours/whole.theirs
	telling := max(leastDrift, 2*jitter)
	if drift > telling && isPlausibleRatio(ratio) && k.isStraight(ratio-1, drift/straightness) {
		return ratio - 1
	}
	worse := func(l leg) bool { return abs(l.drift(k.excess))-abs(l.drift(0)) > telling/2 }
	if worse(k.legs[0]) && worse(k.legs[1]) {
		return 0 // it was a queue after all, or the clock has been put right
	}
	return k.excess
}

func isPlausibleRatio(ratio float32) bool { return ratio > 1.0/widestRatio && ratio < widestRatio }

func (k *skew) isStraight(excess, tolerance float32) bool {
	var off float32
	for _, l := range k.legs {
		if off += l.drift(excess); l.theirs <= 0 || abs(off) > tolerance {
			return false
		}
	}
	return true
}
