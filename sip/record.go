package sip

import (
	"cmp"
	"runtime/debug"
	"strings"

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
	defer func() {
		// A fault in measuring or storing must not keep the peers from being told.
		if value := recover(); value != nil {
			c.srv.logPanic(value, debug.Stack())
		}
	}()
	rec := c.media.Close()
	rec.CallID, rec.From, rec.To, rec.End = c.keys[caller].callID, c.details.from, c.details.to, end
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
	if c.srv.onRecord != nil {
		c.srv.onRecord(rec)
	}
}

func roleOf(s side) record.Role {
	if s == caller {
		return record.Caller
	}
	return record.Callee
}
