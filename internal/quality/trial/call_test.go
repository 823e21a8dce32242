package trial

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/meter"
)

var epoch = time.Unix(1_700_000_000, 0)

// call plays a story on a simulated clock, with the SBC between two endpoints.
type call struct {
	*story
	t   *testing.T
	now time.Duration
	// agenda holds what is yet to happen, soonest last.
	agenda    []event
	line      *quality.Line
	endpoints [2]*endpoint
	// dropped counts each side's packets that overflowed since the last that did not.
	dropped [2]uint32
}

type event struct {
	at time.Duration
	do func()
}

func (c *call) at(at time.Duration, do func()) {
	i := len(c.agenda)
	for i > 0 && c.agenda[i-1].at <= at {
		i--
	}
	c.agenda = slices.Insert(c.agenda, i, event{at, do})
}

// play returns the record of a story's call.
func play(t *testing.T, s *story) *record.Call {
	measured := quality.NewCall(&quality.Config{})
	c := &call{story: s, t: t, line: measured.AddLine()}
	for _, side := range packet.Sides {
		c.endpoints[side] = newEndpoint(c, side)
		if s.parties[side].habit == distrusted {
			measured.Distrust(side)
		}
	}
	c.signal(measured)
	for {
		next := c.agenda[len(c.agenda)-1]
		if next.at >= s.end {
			break
		}
		c.now, c.agenda = next.at, c.agenda[:len(c.agenda)-1]
		next.do()
	}
	if s.timedOut {
		measured.TimedOut()
	}
	rec := record.New(epoch, epoch.Add(s.answer), epoch.Add(s.end))
	rec.Legs = []record.Leg{record.NewLeg(record.Caller), record.NewLeg(record.Callee)}
	measured.Fill(rec)
	return rec
}

// signal schedules the offer, any early answer, the answer, and any hold and resume.
func (c *call) signal(measured *quality.Call) {
	describe := func(at time.Duration, media [2]*sdpxr.Media) {
		c.at(at, func() { c.line.Describe(epoch.Add(at), media) })
	}
	twoWay := [2]*sdpxr.Media{c.sdp("sendrecv"), c.sdp("sendrecv")}
	describe(0, [2]*sdpxr.Media{twoWay[0], nil})
	if c.ringback {
		describe(ringingFrom, twoWay)
	}
	describe(c.answer, twoWay)
	c.at(c.answer, func() { measured.Answered(epoch.Add(c.answer)) })
	if c.holding != "" {
		var held [2]*sdpxr.Media
		held[c.holder] = c.sdp(c.holding)
		held[c.holder.Other()] = c.sdp(map[string]string{"sendonly": "recvonly", "inactive": "inactive"}[c.holding])
		describe(c.hold.from, held)
		describe(c.hold.to, twoWay)
	}
}

func (c *call) sdp(direction string) *sdpxr.Media {
	s := &c.style
	rest := map[string]string{
		"opus":   "/2",
		"AMR":    "\na=fmtp:96 octet-align=1",
		"AMR-WB": "\na=fmtp:97 octet-align=1",
	}[s.encoding]
	body, err := sdpxr.Parse(fmt.Appendf(nil, "v=0\nc=IN IP4 127.0.0.1\nm=audio 4000 RTP/AVP %[1]d 13 101\n"+
		"a=rtpmap:%[1]d %[2]s/%[3]d%[4]s\na=rtpmap:101 telephone-event/%[3]d\na=ptime:%[5]d\na=%[6]s\n",
		s.payloadType, s.encoding, s.clockRate, rest, c.packetTime/ms, direction))
	if err != nil {
		c.t.Fatal(err)
	}
	return &body.Media[0]
}

// sendRTP takes a packet from an endpoint through the SBC to the other.
func (c *call) sendRTP(e *endpoint, o *meter.Observation) {
	from := e.side
	arrival, lost := e.toSBC.cross(c.story, c.now, true)
	if lost {
		return
	}
	c.at(arrival, func() {
		if c.overflows[from].loses(c.now, true) {
			c.dropped[from]++
			return
		}
		o.At, o.Dropped, c.dropped[from] = epoch.Add(c.now), c.dropped[from], 0
		c.line.RTP(from, o)
		if c.unsendable[from].loses(c.now, true) {
			c.line.Unsent(from.Other(), o.At, 1)
			return
		}
		far := c.endpoints[from.Other()]
		if arrival, lost := far.fromSBC.cross(c.story, c.now, true); !lost {
			c.at(arrival, func() { far.hearRTP(o) })
		}
	})
}

// sendRTCP does the same for a compound packet.
func (c *call) sendRTCP(e *endpoint, packets ...rtcp.Packet) {
	datagram, err := rtcp.Marshal(packets)
	if err != nil {
		c.t.Fatal(err)
	}
	arrival, lost := e.toSBC.cross(c.story, c.now, false)
	if lost {
		return
	}
	c.at(arrival, func() {
		c.line.RTCP(e.side, epoch.Add(c.now), datagram)
		far := c.endpoints[e.side.Other()]
		arrival, lost := far.fromSBC.cross(c.story, c.now, false)
		if sr, ok := packets[0].(*rtcp.SenderReport); ok && !lost && !c.unsendable[e.side].loses(c.now, false) {
			c.at(arrival, func() { far.hearSR(sr) })
		}
	})
}
