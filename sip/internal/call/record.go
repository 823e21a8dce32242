package call

import (
	"cmp"
	"runtime/debug"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/shape"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
	"github.com/xrsbc/xrsbc/store/record"
)

// details is what signalling adds to the record.
type details struct {
	from, to string
	agents   [2]string
	private  [2]bool // whether each side has asked that its identity be withheld
	flows    [2]transport.Flow
	status   int // of the 2xx that answered the call

	dialled, routed, asserted string
	// invited is when the INVITE arrived. It is zero once postDial is known, and after a restart.
	invited  time.Time
	postDial time.Duration
	attempts []attempt
}

func (d *details) noteInvite(in *stack.Incoming, from *trunk.Trunk) {
	d.from, d.to = strings.Clone(in.Request.From().URI), strings.Clone(in.Request.To().URI)
	d.flows[caller] = in.Source
	d.noteAgent(caller, in.Request)
	d.dialled = strings.Clone(from.Dialled(in.Request).Number())
	d.private[caller] = shape.WantsPrivacy(in.Request)
	d.asserted = strings.Clone(assertedBy(from, in.Request))
	d.invited = time.Now().Add(-in.Waited)
}

// noteRouted is told of the INVITE for each target, and forgets the target before.
// asserted is the caller's own number, for an INVITE that leaves with none.
func (d *details) noteRouted(invite *sipmsg.Message, flow transport.Flow, asserted string) {
	uri, _ := sipmsg.ParseURI(invite.URI)
	d.routed, d.flows[callee], d.agents[callee], d.private[callee] = strings.Clone(uri.Number()), flow, "", false
	if number := cmp.Or(assertedIn(invite).Number(), asserted); number != d.asserted {
		d.asserted = strings.Clone(number)
	}
}

// assertedBy returns the number that a trunk asserts in req, as its rules rewrite it, if it is believed.
func assertedBy(t *trunk.Trunk, req *sipmsg.Message) string {
	if t.Shape.Untrusted {
		return ""
	}
	return t.Shape.In.Calling.Apply(assertedIn(req)).Number()
}

// assertedIn returns the first P-Asserted-Identity of m, or the zero URI.
func assertedIn(m *sipmsg.Message) (uri sipmsg.URI) {
	if value := m.First(shape.AssertedIdentity); value != "" {
		uri, _ = sipmsg.ParseURI(sipmsg.BareURI(value))
	}
	return uri
}

// noteProgress is told as the caller is sent any response but 100. The first ends
// the post-dial delay, which is the session request delay of RFC 6076 §4.3.
func (d *details) noteProgress() {
	if !d.invited.IsZero() {
		d.postDial, d.invited = max(time.Since(d.invited), 1), time.Time{}
	}
}

func (d *details) noteAgent(peer side, m *sipmsg.Message) {
	if agent := m.Agent(); agent != "" {
		d.agents[peer] = strings.Clone(agent)
	}
}

// report closes the media and hands over the record.
func (c *Call) report(end record.End) {
	defer c.contain()
	defer c.tape.End(nil) // unless it is given a record
	rec := c.media.Close()
	if c.unrecorded {
		c.env.Unrecorded.Inc()
		return
	}
	c.describe(rec)
	rec.End = end
	c.judgeAudio(rec)
	c.tape.End(rec)
	c.env.Ended.WithLabelValues(string(end.Reason)).Inc()
	if c.env.OnRecord != nil {
		c.env.OnRecord(rec)
	}
}

// judgeAudio counts an answered call towards the standing of the callee's trunk.
func (c *Call) judgeAudio(rec *record.Call) {
	if to := c.trunks[callee]; to != nil && to.Judged() && rec.AnsweredAt != nil {
		defer c.contain()
		to.Standing.NoteAudio(rec)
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
func (c *Call) describe(rec *record.Call) {
	d := &c.details
	rec.Dialled, rec.Routed, rec.Asserted = known(d.dialled), known(d.routed), known(d.asserted)
	if d.postDial > 0 {
		rec.PostDialDelayMS = new(d.postDial.Milliseconds())
	}
	rec.Attempts = c.attempts()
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

// known returns nil for the zero value, which stands for unknown.
func known[T comparable](value T) *T {
	var unknown T
	if value == unknown {
		return nil
	}
	return &value
}

func roleOf(s side) record.Role { return packet.Side(s).Role() }

// Snapshot returns the call's record so far, or nil if it has ended.
func (c *Call) Snapshot() *record.Call {
	if c.ended.Load() {
		return nil
	}
	defer c.contain()
	rec := c.media.Snapshot()
	c.describe(rec)
	return rec
}
