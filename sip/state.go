package sip

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// A call's state is one line of JSON, and then the state of its media session.
// The names below are that format: one may be added, but any other change
// needs a new version and must still read the old ones.
const (
	stateFormat  = "sip"
	stateVersion = 1
)

type savedCall struct {
	format  string
	version int
	mode    string
	mark    string
	origin  origin
	details details

	answeredAt, sessionExpires time.Time
	// unsettled is set while the answer to a late offer is still to come in an ACK.
	unsettled bool

	sides [2]savedSide
	media []byte // when read
}

type savedSide struct {
	trunk string
	key   legKey
	// leg is nil until the call is answered. Its Call-ID is saved as the key's.
	leg *leg
}

func (s *savedCall) fields(o *saved.Object) {
	d := &s.details
	o.Has(saved.Fields{
		{"format", &s.format}, {"version", &s.version},
		{"mode", &s.mode}, {"mark", &s.mark}, {"invite_uri", &s.origin.uri}, {"invite_cseq", &s.origin.cseq},
		{"from", &d.from}, {"to", &d.to}, {"status", &d.status},
		{"answered_at", &s.answeredAt}, {"session_expires_at", &s.sessionExpires}, {"unsettled", &s.unsettled},
	})
	saved.Array(o, "sides", []side{caller, callee}, func(i *side, o *saved.Object) {
		one := &s.sides[*i]
		o.Has(saved.Fields{{"trunk", &one.trunk}, {"call_id", &one.key.callID}, {"invite_tag", &one.key.tag}, {"user_agent", &d.agents[*i]}})
		flowFields(o, "first_flow", &d.flows[*i])
		saved.Optional(o, "dialog", &one.leg, (*leg).fields)
	})
}

func (l *leg) fields(o *saved.Object) {
	o.Has(saved.Fields{
		{"local", &l.Local}, {"remote", &l.Remote}, {"local_tag", &l.LocalTag}, {"remote_tag", &l.RemoteTag},
		{"target", &l.Target}, {"routes", &l.Routes},
	})
	flowFields(o, "flow", &l.Flow)
	o.Has(saved.Fields{
		{"local_cseq", &l.LocalCSeq}, {"remote_cseq", &l.RemoteCSeq}, {"refer_received", &l.Refer.Received}, {"refer_sent", &l.Refer.Sent},
	})
}

var savedProtocols = []string{transport.UDP: "udp", transport.TCP: "tcp", transport.TLS: "tls"}

func flowFields(o *saved.Object, name string, f *transport.Flow) {
	o.Nest(name, func(o *saved.Object) {
		saved.Named(o, "transport", &f.Protocol, savedProtocols)
		o.Has(saved.Fields{{"local", &f.Local}, {"remote", &f.Remote}, {"name", &f.Name}})
		o.Nest("redial", func(o *saved.Object) {
			saved.Named(o, "transport", &f.Redial.Protocol, savedProtocols)
			o.Has(saved.Fields{{"address", &f.Redial.AddrPort}, {"name", &f.Redial.Name}})
		})
	})
}

// appendTo leaves it to the caller to append the media's state.
func (s *savedCall) appendTo(b []byte) []byte {
	s.format, s.version = stateFormat, stateVersion
	return append(saved.Append(b, s.fields), '\n')
}

func decodeState(state []byte) (*savedCall, error) {
	line, media, _ := bytes.Cut(state, []byte("\n"))
	s := &savedCall{media: media}
	err := saved.Unmarshal(line, s.fields) // which reads the version first
	switch {
	case s.format == stateFormat && s.version != stateVersion:
		return nil, fmt.Errorf("its state has version %d, and only %d is known", s.version, stateVersion)
	case err != nil:
		return nil, fmt.Errorf("its state is unreadable: %w", err)
	case s.format != stateFormat || !s.whole():
		return nil, errors.New("its state is not that of a SIP call")
	}
	s.origin.trunk = s.sides[caller].trunk
	for i := range s.sides {
		one := &s.sides[i]
		if one.key.side = side(i); one.leg != nil {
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
