package call

import (
	"errors"
	"math"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// A call's state is one line of JSON, and then the state of its media session.
// The names in this file are that format.
var envelope = saved.Envelope{Format: "sip", Version: 1, Inline: true}

// cseqReserve is how many CSeqs a restored leg skips, as they may have been used
// since it was saved. Using half of them saves it again, which leaves the other
// half for the time that saving takes.
const cseqReserve = 4 * maxOpenExchanges

func (l *leg) skipCSeqs() { l.LocalCSeq += min(cseqReserve, math.MaxUint32-l.LocalCSeq) }

type savedCall struct {
	mode    string
	mark    string
	origin  origin
	details details

	answeredAt, sessionExpires time.Time
	// unsettled is set while the answer to a late offer is still to come in an ACK.
	unsettled bool

	sides [2]savedSide
	setup *savedSetup // nil once the call is answered
	media []byte      // when read
}

type savedSide struct {
	trunk string
	key   legKey
	// leg is nil until the call is answered. Its Call-ID is saved as the key's.
	leg *leg
	// invite is nil from then on, unless accepted has a 2xx to it that this side has yet to acknowledge.
	invite   *openInvite
	accepted []byte
}

func (s *savedCall) fields(o *saved.Object) {
	d := &s.details
	o.Has(saved.Fields{
		{"mode", &s.mode}, {"mark", &s.mark}, {"invite_uri", &s.origin.uri}, {"invite_cseq", &s.origin.cseq},
		{"from", &d.from}, {"to", &d.to}, {"status", &d.status},
		{"answered_at", &s.answeredAt}, {"session_expires_at", &s.sessionExpires}, {"unsettled", &s.unsettled},
		{"dialled", &d.dialled}, {"routed", &d.routed}, {"asserted", &d.asserted}, {"post_dial_delay", &d.postDial},
	})
	saved.List(o, "attempts", &d.attempts, maxAttempts, (*attempt).fields)
	saved.Array(o, "sides", []side{caller, callee}, func(i *side, o *saved.Object) {
		one := &s.sides[*i]
		o.Has(saved.Fields{{"trunk", &one.trunk}, {"call_id", &one.key.callID}, {"invite_tag", &one.key.tag}, {"user_agent", &d.agents[*i]}})
		o.Has(saved.Fields{{"private", &d.private[*i]}})
		flowFields(o, "first_flow", &d.flows[*i])
		saved.Optional(o, "dialog", &one.leg, (*leg).fields)
		saved.Optional(o, "invite", &one.invite, (*openInvite).fields)
		o.Has(saved.Fields{{"accepted", &one.accepted}})
	})
	saved.Optional(o, "setup", &s.setup, (*savedSetup).fields)
}

func (l *leg) fields(o *saved.Object) {
	o.Has(saved.Fields{
		{"local", &l.Local}, {"remote", &l.Remote}, {"local_tag", &l.LocalTag}, {"remote_tag", &l.RemoteTag},
		{"target", &l.Target}, {"routes", &l.Routes},
	})
	flowFields(o, "flow", &l.Flow)
	o.Has(saved.Fields{
		{"local_cseq", &l.LocalCSeq}, {"remote_cseq", &l.RemoteCSeq}, {"refer_received", &l.Refer.Received}, {"refer_sent", &l.Refer.Sent},
		{"subscriptions", &l.Subscriptions},
	})
}

var savedProtocols = []string{transport.UDP: "udp", transport.TCP: "tcp", transport.TLS: "tls"}

func flowFields(o *saved.Object, name string, f *transport.Flow) {
	o.Nest(name, func(o *saved.Object) {
		saved.Named(o, "transport", &f.Protocol, savedProtocols)
		o.Has(saved.Fields{{"local", &f.Local}, {"remote", &f.Remote}, {"name", &f.Name}})
		addrFields(o, "redial", &f.Redial)
	})
}

func addrFields(o *saved.Object, name string, a *transport.Addr) {
	o.Nest(name, func(o *saved.Object) {
		saved.Named(o, "transport", &a.Protocol, savedProtocols)
		o.Has(saved.Fields{{"address", &a.AddrPort}, {"name", &a.Name}})
	})
}

func decodeState(state []byte) (*savedCall, error) {
	s := new(savedCall)
	media, err := envelope.Open(state, s.fields)
	if err != nil {
		return nil, err
	}
	if !s.whole() {
		return nil, errors.New("its state is not that of a SIP call")
	}
	s.media = media
	s.origin.trunk = s.sides[caller].trunk
	for i := range s.sides {
		one := &s.sides[i]
		one.key.side = side(i)
		if one.leg != nil {
			one.leg.CallID = one.key.callID
		}
	}
	return s, nil
}

func (s *savedCall) answered() bool { return s.details.status != 0 }

// whole reports whether an answered call has its two legs, and any other has none.
func (s *savedCall) whole() bool {
	for _, side := range s.sides {
		l := side.leg
		if (l != nil) != s.answered() || l != nil && (!l.Flow.Local.IsValid() || !l.Flow.Remote.IsValid()) {
			return false
		}
	}
	return true
}

// Save gives the call's state to OnState now, unless the call has ended.
func (c *Call) Save() { c.saving.Now() }

// Suspend saves the call for the next process, and halts it.
func (c *Call) Suspend() {
	c.StopWaiting()
	c.suspended = true
	c.Save()
	c.Halt()
}

func (c *Call) handOverState() {
	defer c.contain()
	s := &savedCall{
		mode: c.env.Mode, mark: c.mark, origin: c.origin, details: c.details,
		answeredAt: c.life.answeredAt, sessionExpires: c.life.sessionExpires,
	}
	for i, key := range c.keys {
		s.sides[i] = savedSide{trunk: c.trunks[i].Name, key: key}
	}
	if c.setup != nil {
		c.setup.save(s)
	} else {
		d := c.dialogs[0]
		s.unsettled = d.invite != nil && d.invite.Answered() && c.offers.Pending(d.fork)
		for i := range d.legs {
			s.sides[i].leg, c.savedCSeqs[i] = &d.legs[i], d.legs[i].LocalCSeq
		}
		// Only in the last save, since none follows the ACK.
		if x := d.invite; c.suspended && x != nil && x.accepted != nil {
			s.sides[x.from].invite, s.sides[x.from].accepted = newOpenInvite(x.Request, x.Reply), x.accepted.Bytes()
		}
	}
	c.env.OnState(c.id, envelope.Seal(s.fields, c.media.AppendState))
}
