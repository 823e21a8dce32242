package quality

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
)

// doubt weighs the reports that contradicted one of a peer's figures against those that bore it out.
type doubt int8

const (
	// The figure is not believed from disbelief up. Two of a hint, or one proof, reach it.
	hint, proof, disbelief doubt = 1, 2, 2
	mostDoubt              doubt = 4
)

func (d *doubt) add(more doubt) { *d = min(max(*d+more, -mostDoubt), mostDoubt) }

// belief is how far a peer's reports are believed.
type belief struct {
	// refused is true if its trunk's are not to be.
	refused                 bool
	loss, jitter, roundTrip doubt
}

// Distrust has nothing inferred from a side's reports.
func (c *Call) Distrust(side packet.Side) { c.legs[side].belief.refused = true }

func (g *leg) believesLoss() bool   { return !g.belief.refused && g.belief.loss < disbelief }
func (g *leg) believesJitter() bool { return !g.belief.refused && g.belief.jitter < disbelief }

func (g *leg) believesRoundTrip() bool { return !g.belief.refused && g.belief.roundTrip < disbelief }

// roundTrips returns the leg's samples, or none if they are not believed.
func (g *leg) roundTrips() *roundTrips {
	if !g.believesRoundTrip() {
		return new(roundTrips)
	}
	return &g.rtt
}

// notBelieved names the figures that are used for nothing.
func (g *leg) notBelieved() (names []string) {
	for _, figure := range []struct {
		name     string
		believed bool
	}{{"loss", g.believesLoss()}, {"jitter", g.believesJitter()}, {"round_trip", g.believesRoundTrip()}} {
		if !figure.believed {
			names = append(names, figure.name)
		}
	}
	return names
}

// weighRoundTrip reports whether a sample is worth keeping, given the DLSR in it. No
// report is sent in the very instant that an SR arrives, and with a DLSR in the
// wrong unit the samples leap about.
func (g *leg) weighRoundTrip(rtt time.Duration, held uint32) bool {
	const leap = 500 * time.Millisecond
	if held == 0 || g.rtt.all.count > 0 && (rtt-g.rtt.latest).Abs() > leap {
		g.belief.roundTrip.add(proof)
	} else if g.rtt.all.count > 0 {
		g.belief.roundTrip.add(-proof)
	}
	return held != 0
}

// weighJitter reports whether a path can have a jitter. Delay cannot vary by more
// than the longest round trip, but few of those are sampled, so only a wild figure is refused.
func (g *leg) weighJitter(jitter time.Duration) bool {
	const wild = 150 * time.Millisecond
	if jitter >= wild && jitter > g.rtt.most {
		g.belief.jitter.add(proof)
		return false
	}
	g.belief.jitter.add(-proof)
	g.peakJitter = max(g.peakJitter, jitter)
	return true
}

// fewPackets is as many as two honest counts of loss may differ by.
const fewPackets = 5

// weighLoss sets a report block's total beside its fraction, beside the block before it,
// and beside the loss that we measured up to the same packet.
func (g *leg) weighLoss(before, r compound.Reception, measured int64) {
	d := &g.belief.loss
	packets, lost := int64(int32(r.LastSequenceNumber-before.LastSequenceNumber)), r.CumulativeLost()-before.CumulativeLost()
	byFraction := int64(r.FractionLost) * packets / 256
	switch {
	case packets <= 0:
	case lost > packets+fewPackets,
		byFraction >= fewPackets && lost < byFraction/3,              // the total lags behind
		lost >= max(packets*9/10, fewPackets) && r.FractionLost == 0: // the total is of something else
		d.add(hint)
	case lost > 0 && r.FractionLost > 0:
		*d = max(*d-proof, 0)
	case measured > 2*max(r.CumulativeLost(), fewPackets): // it claims packets that we never had
		d.add(hint)
	case *d == hint: // a report may have gone astray
		*d = 0
	}
}

// isUnexplained reports whether a stream's first report block has a larger total than
// its fraction allows for.
func isUnexplained(first compound.Reception, expected int64) bool {
	return first.CumulativeLost() > (int64(first.FractionLost)+1)*expected/256+2
}
