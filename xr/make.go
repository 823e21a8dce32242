package xr

import (
	"cmp"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/xr/emodel"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// Measurement is what is known of one stream when a report on it is due. A nil
// pointer means unknown, and is sent as the block's "unavailable" value.
type Measurement struct {
	SSRC uint32
	// At is the end of Interval.
	At       time.Time
	Stats    meter.Stats
	Interval meter.Interval

	RoundTrip *RoundTrip
	// EndSystemDelay is that of the codec and the de-jitter buffer; 0 if unknown.
	EndSystemDelay time.Duration

	// Listening gives MOS-LQ. Conversational gives the R factor, MOS-CQ and
	// block 29. External rates the path onward from the point of measurement.
	Listening, Conversational, External *emodel.Rating
	// OnwardLost counts packets lost on that path. It is added to block 7's
	// loss rate, for a report that is to read as the far end's.
	OnwardLost int64

	// SyncDelay is the time from joining until every stream of this one's CNAME
	// had sent RTCP. SyncOffset is how far this stream leads the reference
	// stream, and 0 for that stream itself (RFC 7244).
	SyncDelay, SyncOffset *time.Duration
}

// RoundTrip sums up the round-trip times measured since the stream began.
type RoundTrip struct {
	Latest, Min, Mean, Max time.Duration
}

// Request is an rtcp-xr token that a peer is owed.
type Request struct {
	// Token is in lower case. Args is what follows it and its "=" or ",".
	Token, Args string
}

// Answers reports whether b holds any of what a request asks for. A block 6 with
// none of the requested flags does not.
func (b Block) Answers(r Request) bool {
	k := b.kind()
	return b.whole() && k.token == r.Token && (k.answers == nil || k.answers(b, r.Args))
}

// NeedsTrace reports whether a token's blocks are made from the per-packet
// trace, which [meter.Stream.SetTrace] turns on.
func NeedsTrace(token string) bool {
	return slices.ContainsFunc(Types(token), func(t Type) bool { return kinds[t].traced || kinds[t].thinned })
}

// Make returns the requested blocks and their companions, each once, in order
// of type and in at most room bytes.
//
// Blocks of fixed size get room first, in the order requested; one that does
// not fit with its companions is left out. Per-packet blocks share the rest by
// thinning. Also left out are blocks that do not apply to the stream, and blocks
// 4 and 5, which describe no stream: see [NewReferenceTime] and [NewDLRR].
func Make(m *Measurement, requests []Request, room int) []Block {
	r := report{room: room}
	var thinnable []order
	for _, o := range orders(m, requests, room) {
		if o.kind.thinned {
			thinnable = append(thinnable, o)
		} else {
			r.add(withCompanions(o))
		}
	}
	r.share(thinnable)
	// This also puts block 14 before the blocks that need it.
	slices.SortStableFunc(r.blocks, func(a, b Block) int { return cmp.Compare(a.Type(), b.Type()) })
	return r.blocks
}

// order asks a maker for the blocks of its type.
type order struct {
	*Measurement
	typ  Type
	kind *kind
	args string
	room int // for all the blocks together
}

// orders returns one order for each requested type that has a maker.
func orders(m *Measurement, requests []Request, room int) []order {
	var list []order
	for _, request := range requests {
		for _, t := range Types(request.Token) {
			if kinds[t].make != nil && !slices.ContainsFunc(list, func(o order) bool { return o.typ == t }) {
				list = append(list, order{m, t, &kinds[t], request.Args, room})
			}
		}
	}
	return list
}

// block starts a block about the stream, with extra bytes beyond the least.
func (o order) block(s scope, extra int) Block {
	b := newBlock(o.typ, o.kind.size+extra)
	scopeFlag.set(b, uint64(s))
	ssrc.set(b, uint64(o.SSRC))
	return b
}

// isPause reports whether the interval covers no sequence number.
func (m *Measurement) isPause() bool { return m.Interval.First == m.Interval.Last+1 }

func withCompanions(o order) []Block {
	blocks := o.kind.make(o)
	all := blocks
	for _, t := range o.kind.companions {
		for _, companion := range kinds[t].make(order{Measurement: o.Measurement, typ: t, kind: &kinds[t]}) {
			if slices.ContainsFunc(blocks, func(b Block) bool { return b.Needs(companion) }) {
				all = append(all, companion)
			}
		}
	}
	return all
}

// report is the blocks made so far and the room that is left.
type report struct {
	blocks []Block
	room   int
}

// add takes those of the blocks that the report lacks, if they all fit.
func (r *report) add(blocks []Block) {
	blocks = slices.DeleteFunc(blocks, func(b Block) bool {
		return slices.ContainsFunc(r.blocks, func(had Block) bool {
			return had.Type() == b.Type() && had.Variant() == b.Variant()
		})
	})
	if size := totalSize(blocks); size <= r.room {
		r.blocks = append(r.blocks, blocks...)
		r.room -= size
	}
}

// share gives each order an equal part of the room. The smallest goes first,
// so that the others have whatever it leaves.
func (r *report) share(list []order) {
	wanted := make(map[Type]int, len(list))
	for _, o := range list {
		wanted[o.typ] = totalSize(withCompanions(o))
	}
	slices.SortStableFunc(list, func(a, b order) int { return cmp.Compare(wanted[a.typ], wanted[b.typ]) })
	for i, o := range list {
		o.room = r.room / (len(list) - i)
		r.add(withCompanions(o))
	}
}

func totalSize(blocks []Block) (size int) {
	for _, b := range blocks {
		size += len(b)
	}
	return size
}
