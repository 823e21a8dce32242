package analyze

import (
	"cmp"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/inrecord"
	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

// How long, by the capture's clock, a call waits before its record is made.
const (
	// afterEnd lets in the last RTCP, and the INVITE that follows a challenge.
	afterEnd = 5 * time.Second
	// ringingIdle is longer than a proxy lets a call ring (RFC 3261 §16.6, Timer C).
	ringingIdle = 5 * time.Minute
	// establishedIdle allows for a silent hold, as the relay does.
	establishedIdle = time.Hour
	// unsignalledIdle is all that can end a call that has no SIP.
	unsignalledIdle = 2 * time.Minute
)

// call is a SIP dialog with its media or, if its Call-ID is empty, the media
// between two ports that no SDP gave.
type call struct {
	dialog
	negotiation
	number            int
	started, lastSeen time.Time

	quality   *quality.Call
	lines     []*line
	sawRTP    bool
	requested [2]quality.Tokens
	// audioDue is true once an INVITE has been answered, be it only a re-INVITE.
	audioDue bool
	// inference is nil for a call with SIP.
	inference *inference

	// These are the call's keys in the analyzer's tables.
	endpoints []endpoint
	flows     []flow
	sources   []source
}

// line is one media line. Its arrays are indexed by side.
type line struct {
	quality *quality.Line
	media   [2]*sdpxr.Media
	// arrival is the path of the latest RTP that the side sent.
	arrival   [2]flow
	sightings [2]sightings
	// relay is nil unless the SDP shows one.
	relay  *relay
	unsent int64
}

func (c *call) line(i int) *line {
	for len(c.lines) <= i {
		c.lines = append(c.lines, &line{quality: c.quality.AddLine()})
	}
	return c.lines[i]
}

// rest frees what only a call with media in flight needs. One whose BYE is not in
// the capture is kept for establishedIdle.
func (c *call) rest() {
	for _, l := range c.lines {
		l.sightings = [2]sightings{}
	}
}

// over reports whether nothing more of the call is to be expected. A clock
// that leaps back, as between two joined captures, counts as time passing.
func (c *call) over(now time.Time) bool {
	idle := now.Sub(c.lastSeen).Abs()
	switch {
	case !c.ended.IsZero():
		return now.Sub(c.ended).Abs() > afterEnd
	case c.callID == "":
		return idle > unsignalledIdle
	case c.established:
		return idle > establishedIdle
	}
	return idle > ringingIdle
}

func (c *call) record() *record.Call {
	ended := cmp.Or(c.ended, c.lastSeen)
	rec := record.New(c.started, c.answered, ended)
	rec.CallID, rec.From, rec.To, rec.End = c.callID, c.from, c.to, c.end
	if c.ended.IsZero() {
		rec.End.Reason = record.CaptureEnd
	}
	ending.Complete(&rec.End)
	c.describe(rec)
	for _, side := range packet.Sides {
		rec.Legs = append(rec.Legs, c.leg(side))
	}
	c.quality.Fill(rec)
	for _, side := range packet.Sides {
		rec.Legs[side].Media = c.paths(side, rec.Streams)
	}
	if !c.sawRTP { // the media may have gone another way
		rec.Verdict, rec.Findings, rec.MOSLQ, rec.MOSCQ = nil, []record.Finding{}, nil, nil
	}
	if v := rec.Verdict; v != nil {
		v.Summary = reword(v.Summary, v.Cause)
	}
	for i, f := range rec.Findings {
		rec.Findings[i].Summary = reword(f.Summary, f.Cause)
	}
	return rec
}

// reword names what stands in the SBC's place in a capture.
func reword(summary string, cause record.Cause) string {
	name := "capture point"
	if cause == record.SBCDrop {
		name = "relay"
	}
	return strings.ReplaceAll(summary, "SBC", name)
}

func (c *call) leg(side packet.Side) record.Leg {
	leg := record.NewLeg(side.Role())
	leg.CallID, leg.Signalling = c.callID, c.signalling[side]
	leg.XR.Requested = append(leg.XR.Requested, c.requested[side]...)
	if agent := c.agents[side]; agent != "" {
		leg.UserAgent = &agent
	}
	return leg
}

// paths returns where a side's media was signalled and seen. Without SDP, the
// kind of media is the one that its first stream was taken for.
func (c *call) paths(side packet.Side, streams []record.Stream) []record.Media {
	paths := []record.Media{}
	for _, l := range c.lines {
		m := record.Media{Local: inrecord.Addr(l.arrival[side].dst), Remote: inrecord.Addr(l.arrival[side].src)}
		if media := l.media[side]; media != nil {
			m.Media, m.Signalled = media.Kind, inrecord.Addr(media.Addr)
		} else if len(streams) > 0 {
			m.Media = streams[0].Media
		}
		if m.Signalled != nil || m.Remote != nil {
			paths = append(paths, m)
		}
	}
	return paths
}
