package sip

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

type side = mediarelay.Side

const (
	caller = mediarelay.Caller
	callee = mediarelay.Callee
)

// leg is the dialog that one peer believes it has (RFC 3261 §12), seen from the
// SBC. A proxy keeps the same state, with the far peer in the place of "local",
// so that it too can end a call.
type leg struct {
	CallID              string
	Local, Remote       string // From and To of a request to the peer
	LocalTag, RemoteTag string
	Target              string
	Routes              []string
	Flow                transport.Flow // to the next hop

	LocalCSeq, RemoteCSeq uint32
	// InviteCSeq is that of the latest INVITE to the peer, which a PRACK names.
	InviteCSeq uint32
	// Refer has the CSeq of the latest REFER to the peer, which a NOTIFY names.
	Refer struct{ Received, Sent uint32 }
}

// legName is what tells a leg from any other.
type legName struct {
	localTag, remoteTag string
	host                netip.Addr // of the next hop
}

func (l *leg) name() legName { return legName{l.LocalTag, l.RemoteTag, l.Flow.Remote.Addr()} }

// serverLeg returns the leg to the sender of an INVITE (RFC 3261 §12.1.1).
func serverLeg(in *incoming, tag string) leg {
	invite := in.request
	cseq, _ := invite.CSeq()
	l := leg{
		CallID: invite.CallID(),
		Local:  invite.To().WithTag(tag).String(), LocalTag: tag,
		Remote: invite.Get("From"), RemoteTag: invite.FromTag(),
		Target: invite.From().URI, // for RFC 2543 peers, which may send no Contact
		Routes: invite.List("Record-Route"),
		Flow:   in.reply, RemoteCSeq: cseq,
	}
	l.detach()
	return l
}

// clientLeg returns the leg to the sender of a response to an INVITE (RFC 3261 §12.1.2).
func clientLeg(a *attempt, res *message.Message) leg {
	invite := a.request
	cseq, _ := invite.CSeq()
	// A proxy's route to the callee is what was recorded after its own entries.
	routes := res.List("Record-Route")
	routes = routes[:max(len(routes)-len(invite.List("Record-Route")), 0)]
	slices.Reverse(routes)
	l := leg{
		CallID: invite.CallID(),
		Local:  invite.Get("From"), LocalTag: invite.FromTag(),
		Remote: res.Get("To"), RemoteTag: res.ToTag(),
		Target: invite.URI,
		Routes: routes,
		Flow:   a.flow, LocalCSeq: cseq, InviteCSeq: cseq,
	}
	l.detach()
	return l
}

// detach copies the leg's text, which would otherwise keep whole messages in
// memory for the length of the call.
func (l *leg) detach() {
	for _, text := range [...]*string{&l.CallID, &l.Local, &l.Remote, &l.LocalTag, &l.RemoteTag, &l.Target, &l.Flow.Redial.Name} {
		*text = strings.Clone(*text)
	}
	for i, route := range l.Routes {
		l.Routes[i] = strings.Clone(route)
	}
}

// nextCSeq numbers a request to the peer. It keeps the number that the request
// came with if that is in order, so that both peers see the same one.
func (l *leg) nextCSeq(wanted uint32) uint32 {
	l.LocalCSeq = max(l.LocalCSeq+1, wanted)
	return l.LocalCSeq
}

// request starts a request to the peer, without a Via (RFC 3261 §12.2.1.1).
func (l *leg) request(method string, cseq uint32) *message.Message {
	req := message.NewRequest(method, l.Target)
	for _, route := range l.Routes {
		req.Add("Route", route)
	}
	adaptToStrictRouter(req)
	req.Add("Max-Forwards", strconv.Itoa(initialHops))
	req.Add("From", l.Local)
	req.Add("To", l.Remote)
	req.Add("Call-ID", l.CallID)
	req.SetCSeq(cseq, method)
	return req
}

// adaptToStrictRouter puts the first route in the Request-URI if it lacks lr,
// and the Request-URI last among the routes.
func adaptToStrictRouter(req *message.Message) {
	next, ok := addressURI(req.First("Route"))
	if !ok || next.Params.Has("lr") {
		return
	}
	req.Pop("Route")
	req.Add("Route", message.Address{URI: req.URI}.String())
	next.Headers = ""
	req.URI = next.String()
}

// addressURI returns the URI in a header value such as Route's or Contact's.
func addressURI(value string) (message.URI, bool) {
	address, err := message.ParseAddress(value)
	if err != nil {
		return message.URI{}, false
	}
	uri, err := message.ParseURI(address.URI)
	return uri, err == nil
}

// retarget takes the peer's Contact from m, if it has one, and aims the leg at
// the first route or else at that Contact.
//
// The leg stays on its flow when that URI is a host name, lies outside the
// trunk or is evidently behind NAT, so a peer cannot aim the SBC at a third
// party. It also keeps a connection, which may be the only way to the peer.
func (s *Server) retarget(l *leg, t *trunk, m *message.Message) {
	next, ok := addressURI(m.First("Contact"))
	if ok {
		next.Headers = ""
		l.Target = next.String()
	}
	if len(l.Routes) > 0 {
		next, _ = addressURI(l.Routes[0])
	}
	addr, ok := next.AddrPort()
	if !ok || t.ForceRport || s.transport.IsLocal(addr) || !t.mayBeAt(addr.Addr(), l.Flow) || m.IsRequest() && isSentBy(m, addr) {
		return
	}
	to := transport.Addr{Protocol: l.Flow.Protocol, AddrPort: addr}
	if to.Protocol == transport.TLS || to.Protocol == transport.TCP && addr.Addr() == l.Flow.Remote.Addr() {
		l.Flow.Redial = transport.Addr{Protocol: to.Protocol, AddrPort: addr, Name: cmp.Or(l.Flow.Name, l.Flow.Redial.Name)}
		return
	}
	if name, given := next.Params.Get("transport"); given {
		_ = to.Protocol.UnmarshalText([]byte(name)) // One that we lack leaves the leg's own.
	}
	if flow, err := s.transport.Flow(to, l.Flow.Local.Addr()); err == nil && (flow.Remote != l.Flow.Remote || flow.Protocol != l.Flow.Protocol) {
		l.Flow = flow
	}
}

// isSentBy reports whether addr is the one in the top Via of req, for which the
// path of the responses is already the best that is known.
func isSentBy(req *message.Message, addr netip.AddrPort) bool {
	via := req.Via()
	sentBy, ok := message.URI{Host: via.Host, Port: via.Port}.AddrPort()
	return ok && sentBy == addr
}

// mayBeAt reports whether a peer of t, heard on flow, can be believed to be on host too.
func (t *trunk) mayBeAt(host netip.Addr, flow transport.Flow) bool {
	known := flow.Remote.Addr()
	if host == known || t.targets.ContainsHost(host) {
		return true
	}
	// A wide source such as 0.0.0.0/0 also covers addresses that mean another host to us.
	sameScope := host.IsLoopback() && known.IsLoopback() ||
		host.IsGlobalUnicast() && known.IsGlobalUnicast() && host.IsPrivate() == known.IsPrivate()
	return sameScope && slices.ContainsFunc(t.Sources, func(source Source) bool { return source.Prefix.Contains(host) })
}
