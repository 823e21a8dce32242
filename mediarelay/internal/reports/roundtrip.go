package reports

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr"
)

const (
	// rememberedQueries covers the block 4s that an answer can still be about.
	rememberedQueries = 4
	// answerBytes is the size of a block 5 with one answer, and roundTripBytes
	// that with a block 4.
	answerBytes    = 16
	roundTripBytes = answerBytes + 12
	// senderTimeout is two intervals (RFC 3550 §6.3.5).
	senderTimeout = 2 * minInterval
)

// roundTrip is the relay's own exchange of blocks 4 and 5 with one peer.
type roundTrip struct {
	// asked holds the times in our latest block 4s, newest first.
	asked [rememberedQueries]uint32
	// query is the peer's latest block 4 that is ours to answer.
	query query
}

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
	s.query = query{ssrc: sender, time: middle, arrived: at}
	if s.next.IsZero() {
		s.plan(at, l.bandwidthShare(from))
	}
	return true
}

// withoutOwnReplies returns a block 5 less the answers to our own block 4s: the
// same block if it has none, and nil if it has nothing else.
func (l *Line) withoutOwnReplies(from packet.Side, b xr.Block) xr.Block {
	all := b.Replies()
	others := slices.DeleteFunc(slices.Clone(all), func(r xr.Reply) bool {
		// Under the far end's SSRC, only the time tells ours from its own.
		return r.SSRC == l.ssrc ||
			l.asPeer(from) && r.LastRR != 0 && slices.Contains(l.sides[from].asked[:], r.LastRR)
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
	// Two block 4s under one SSRC would get one answer, and the far end's serves us too.
	clashes := l.asPeer(to) && s.recent(now, s.farEndSent.last(xr.TypeReferenceTime))
	if l.answersQueries(to, now) && !clashes {
		b := xr.NewReferenceTime(now)
		copy(s.asked[1:], s.asked[:])
		s.asked[0], _ = b.ReferenceTime()
		blocks = append(blocks, b)
	}
	if !s.query.arrived.IsZero() {
		const ticksPerSecond = 1 << 16
		held := uint32(max(now.Sub(s.query.arrived), 0).Seconds() * ticksPerSecond)
		blocks = append(blocks, xr.NewDLRR(xr.Reply{SSRC: s.query.ssrc, LastRR: s.query.time, Delay: held}))
		s.query = query{}
	}
	return blocks
}
