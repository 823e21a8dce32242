// Package quality follows the RTP and RTCP of one call, and works out what its
// record says of the media: what was measured, what the endpoints reported, what
// can be inferred from the two, and where the call went wrong.
//
// The relay and the capture analyser both feed it. It has no sockets and no
// clock, and nothing in it is safe for concurrent use.
package quality

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/emodel"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// Config says how to measure and score.
type Config struct {
	Meter meter.Config
	// Codecs replaces E-model constants, by upper-case encoding name.
	Codecs map[string]emodel.Codec
}

func (c *Config) codec(s *meter.Stats) emodel.Codec {
	if codec, ok := c.Codecs[strings.ToUpper(s.Format.Name)]; ok {
		return codec
	}
	return emodel.LookupMode(s.Format.Name, s.BitRate, s.FEC)
}

// Call follows one call.
type Call struct {
	cfg   *Config
	lines []*Line
	legs  [2]leg
	// omitted counts the streams that gave way to others.
	omitted            int
	answeredAt         time.Duration
	answered, timedOut bool
	// hasEvidence is false of a restored call whose state was saved without any.
	hasEvidence bool
	// origin is the first time that the call was given. Most others are kept as offsets from it.
	origin time.Time
	// gaps are the times when nothing was measured, oldest first.
	gaps []record.Gap
	// first is the first of lines. Most calls have no other, and a packet finds
	// it sooner beside the call.
	first Line
}

// leg is what a call's lines share about one peer.
type leg struct {
	rtt      roundTrips
	received Tokens
	belief   belief
	// peakJitter is the most that its reports have shown of its outbound path.
	peakJitter time.Duration
}

// NewCall starts a call. Many calls may share cfg.
func NewCall(cfg *Config) *Call { return &Call{cfg: cfg} }

// AddLine adds a media line.
func (c *Call) AddLine() *Line {
	l := &c.first
	if len(c.lines) > 0 {
		l = new(Line)
	}
	l.call = c
	c.lines = append(c.lines, l)
	return l
}

// TimedOut notes that the call is being ended because its media stopped.
func (c *Call) TimedOut() { c.timedOut = true }

// Fill sets a record's streams, scores, findings and verdict, and each leg's round
// trip and the XR received on it. The record must already have its times and legs.
func (c *Call) Fill(rec *record.Call) {
	for side := range rec.Legs {
		rec.Legs[side].RTTMS = c.legs[side].roundTrips().spread()
		rec.Legs[side].XR.Received = append(rec.Legs[side].XR.Received, c.legs[side].received...)
	}
	rec.StreamsOmitted = c.omitted
	for _, gap := range c.gaps {
		rec.MeasurementGaps = append(rec.MeasurementGaps, record.Gap{From: recorded(gap.From), To: recorded(gap.To)})
	}
	if len(c.lines) == 0 {
		return
	}
	var directions [2]*direction
	for _, from := range packet.Sides {
		var assessed []assessment
		for _, s := range c.streams(from) {
			assessed = append(assessed, c.assess(s))
			rec.Streams = append(rec.Streams, c.streamRecord(assessed[len(assessed)-1]))
		}
		directions[from] = c.direction(from, assessed, c.offset(rec.EndedAt))
		scores := directions[from].endToEnd.scores()
		rec.MOSLQ, rec.MOSCQ = lower(rec.MOSLQ, scores.MOSLQ), lower(rec.MOSCQ, scores.MOSCQ)
	}
	c.judge(rec, directions)
}

// streams returns what one side sent on all lines, in order of first arrival.
func (c *Call) streams(from packet.Side) []*stream {
	var all []*stream
	for _, l := range c.lines {
		all = append(all, l.flows[from].streams...)
	}
	slices.SortStableFunc(all, func(a, b *stream) int {
		return cmp.Or(a.first.Compare(b.first), cmp.Compare(a.ssrc, b.ssrc))
	})
	return all
}

func lower(a, b *float64) *float64 {
	if a == nil || b != nil && *b < *a {
		return b
	}
	return a
}
