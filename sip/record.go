package sip

import (
	"cmp"
	"runtime/debug"
	"strings"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/store/record"
)

// details is what signalling adds to the record.
type details struct {
	from, to string
	agents   [2]string
	flows    [2]transport.Flow
	status   int // of the 2xx that answered the call
}

func (d *details) noteInvite(in *incoming) {
	d.from, d.to = strings.Clone(in.request.From().URI), strings.Clone(in.request.To().URI)
	d.flows[caller] = in.source
	d.noteAgent(caller, in.request)
}

func (d *details) noteAgent(peer side, m *message.Message) {
	if agent := cmp.Or(m.Get("User-Agent"), m.Get("Server")); agent != "" {
		d.agents[peer] = strings.Clone(agent)
	}
}

// report closes the media and hands over the record.
func (c *call) report(end record.End) {
	defer c.contain()
	rec := c.media.Close()
	if c.unrecorded {
		c.srv.metrics.unrecorded.Inc()
		return
	}
	c.describe(rec)
	rec.End = end
	c.srv.metrics.ended.WithLabelValues(string(end.Reason)).Inc()
	if c.srv.onRecord != nil {
		c.srv.onRecord(rec)
	}
}

// contain is deferred around measuring and storing, a fault in which must not
// harm the call, or keep the peers from being told of its end.
func (c *call) contain() {
	if value := recover(); value != nil {
		c.logPanic(value, debug.Stack())
	}
}

// describe adds what signalling knows to a record of the media.
func (c *call) describe(rec *record.Call) {
	rec.ID, rec.CallID, rec.From, rec.To = c.recordID(), c.keys[caller].callID, c.details.from, c.details.to
	for i := range rec.Legs {
		l := &rec.Legs[i]
		l.CallID = c.keys[i].callID
		if agent := c.details.agents[i]; agent != "" {
			l.UserAgent = &agent
		}
		if flow := c.details.flows[i]; flow.Remote.IsValid() {
			l.Signalling = &record.Signalling{Transport: flow.Protocol.String(), Local: flow.Local.String(), Remote: flow.Remote.String()}
		}
	}
}

func roleOf(s side) record.Role { return packet.Side(s).Role() }
