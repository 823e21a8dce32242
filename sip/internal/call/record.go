package call

import (
	"runtime/debug"
	"strings"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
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

func (d *details) noteInvite(in *stack.Incoming) {
	d.from, d.to = strings.Clone(in.Request.From().URI), strings.Clone(in.Request.To().URI)
	d.flows[caller] = in.Source
	d.noteAgent(caller, in.Request)
}

func (d *details) noteAgent(peer side, m *sipmsg.Message) {
	if agent := m.Agent(); agent != "" {
		d.agents[peer] = strings.Clone(agent)
	}
}

// report closes the media and hands over the record.
func (c *Call) report(end record.End) {
	defer c.contain()
	rec := c.media.Close()
	if c.unrecorded {
		c.env.Unrecorded.Inc()
		return
	}
	c.details.describe(rec, &c.identity)
	rec.End = end
	c.env.Ended.WithLabelValues(string(end.Reason)).Inc()
	if c.env.OnRecord != nil {
		c.env.OnRecord(rec)
	}
}

// contain is deferred around measuring and storing, a fault in which must not
// harm the call, or keep the peers from being told of its end.
func (c *Call) contain() {
	if value := recover(); value != nil {
		c.logPanic(value, debug.Stack())
	}
}

// describe adds what signalling knows to a record of the media.
func (d *details) describe(rec *record.Call, c *identity) {
	rec.ID, rec.CallID, rec.From, rec.To = c.id, c.keys[caller].callID, d.from, d.to
	for i := range rec.Legs {
		l := &rec.Legs[i]
		l.CallID = c.keys[i].callID
		if agent := d.agents[i]; agent != "" {
			l.UserAgent = &agent
		}
		if flow := d.flows[i]; flow.Remote.IsValid() {
			l.Signalling = &record.Signalling{Transport: flow.Protocol.String(), Local: flow.Local.String(), Remote: flow.Remote.String()}
		}
	}
}

func roleOf(s side) record.Role { return packet.Side(s).Role() }

// Snapshot returns the call's record so far, or nil if it has ended.
func (c *Call) Snapshot() *record.Call {
	if c.ended.Load() {
		return nil
	}
	defer c.contain()
	rec := c.media.Snapshot()
	c.details.describe(rec, &c.identity)
	return rec
}
