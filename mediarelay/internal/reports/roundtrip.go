package reports

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/xr"
)

const (
	// rememberedTimes covers the reports that an echo can still be about.
	rememberedTimes = 4
	// answerBytes is the size of a block 5 with one answer, and roundTripBytes
	// that with a block 4, each in a packet.
	answerBytes    = 16
	roundTripBytes = answerBytes + 12 + 2*compound.XROverhead
	// senderTimeout is two intervals (RFC 3550 §6.3.5).
	senderTimeout = 2 * minInterval
	// crossingTime is how long after a query the far end's report may still have
	// left without seeing the SR that came with it.
	crossingTime = time.Second
)

// times holds the middle 32 bits of the NTP times in our latest reports, newest first.
type times [rememberedTimes]uint32

func (t *times) add(middle uint32) {
	copy(t[1:], t[:])
	t[0] = middle
}

func (t *times) has(middle uint32) bool { return middle != 0 && slices.Contains(t[:], middle) }

// roundTrip is the relay's own exchange of blocks 4 and 5 with one peer.
type roundTrip struct {
	// asked is of our block 4s.
	asked times
	// queries are the peer's latest block 4s that are ours to answer, newest first.
	// The newest may be too new: see [quality.Line.Held].
	queries [2]query
}

func (r *roundTrip) hasQuery() bool { return !r.queries[0].arrived.IsZero() }

type query struct {
	ssrc, time uint32
	// arrived is zero if there is nothing to answer.
	arrived time.Time
}

// answersQueries reports whether a side will now answer block 4 (RFC 3611 §5.1).
func (l *Line) answersQueries(side packet.Side, now time.Time) bool {
	token, listed := l.sides[side].roundTripToken()
	return listed && (!token.SenderOnly() || l.quality.SentSince(side, now.Add(-senderTimeout)))
}

// takesAnswer reports whether the size that a side gave with rcvr-rtt, if any,
// leaves room for our block 5 (RFC 3611 §5.1).
func (l *Line) takesAnswer(side packet.Side) bool {
	token, _ := l.sides[side].roundTripToken()
	size, limited := token.Size()
	return !limited || size >= answerBytes
}

// takeQuery keeps a block 4 to be answered in the next report, if one can be sent.
func (l *Line) takeQuery(from packet.Side, at time.Time, sender uint32, b xr.Block) bool {
	if !l.mayInject(from) || !l.takesAnswer(from) {
		return false
	}
	s := &l.sides[from]
	middle, _ := b.ReferenceTime()
	s.queries = [2]query{{ssrc: sender, time: middle, arrived: at}, s.queries[0]}
	if s.next.IsZero() {
		l.plan(from, at)
	}
	return true
}

// withoutOwnReplies returns a block 5 less the answers to our own block 4s: the
// same block if it has none, and nil if it has nothing else.
func (l *Line) withoutOwnReplies(from packet.Side, b xr.Block) xr.Block {
	all := b.Replies()
	others := slices.DeleteFunc(slices.Clone(all), func(r xr.Reply) bool {
		// Whoever it is addressed to, the time tells ours from the far end's.
		return r.SSRC == l.ssrc || l.sides[from].asked.has(r.LastRR)
	})
	switch len(others) {
	case len(all):
		return b
	case 0:
		return nil
	default:
		return xr.NewDLRR(others...)
	}
}

// roundTripBlocks returns our answer to the peer's query, and a query of our own.
func (l *Line) roundTripBlocks(to packet.Side, now time.Time) []xr.Block {
	s := &l.sides[to]
	var blocks []xr.Block
	// Some phones keep only one block 4, and the far end's serves us too.
	if l.answersQueries(to, now) && !s.recent(now, s.farEndSent.last(xr.TypeReferenceTime)) {
		b := xr.NewReferenceTime(now)
		middle, _ := b.ReferenceTime()
		s.asked.add(middle)
		blocks = append(blocks, b)
	}
	for i, q := range s.queries {
		if held, ok := l.held(to, q, now); ok {
			clear(s.queries[i:])
			return append(blocks, xr.NewDLRR(xr.Reply{SSRC: q.ssrc, LastRR: q.time, Delay: held}))
		}
	}
	return blocks
}

// held returns the delay to put in the answer to a query, if it can be answered now.
func (l *Line) held(to packet.Side, q query, now time.Time) (delay uint32, ok bool) {
	s := &l.sides[to]
	switch {
	case q.arrived.IsZero():
		return 0, false
	case !l.asPeer(to):
		return quality.ShortTime(now.Sub(q.arrived)), true
	case s.recent(now, s.farEndReported) && !l.quality.HasRoundTrip(to.Other()) && now.Sub(q.arrived) < crossingTime:
		return 0, false // the far end's next report may time its leg
	}
	return l.quality.Held(to, q.arrived, now)
}
