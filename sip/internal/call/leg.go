package call

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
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
	// Subscriptions counts those within the dialog that the peer has yet to end with a NOTIFY.
	Subscriptions int
}

// serverLeg returns the leg to the sender of an INVITE (RFC 3261 §12.1.1).
func serverLeg(in *stack.Incoming, tag string) leg {
	invite := in.Request
	cseq, _ := invite.CSeq()
	l := leg{
		CallID: invite.CallID(),
		Local:  invite.To().WithTag(tag).String(), LocalTag: tag,
		Remote: invite.Get("From"), RemoteTag: invite.FromTag(),
		Target: invite.From().URI, // for RFC 2543 peers, which may send no Contact
		Routes: invite.List("Record-Route"),
		Flow:   in.Reply, RemoteCSeq: cseq,
	}
	l.detach()
	return l
}

// clientLeg returns the leg to the sender of a response to an INVITE (RFC 3261 §12.1.2).
func clientLeg(a *stack.Attempt, res *sipmsg.Message) leg {
	invite := a.Request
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
		Flow:   a.Flow, LocalCSeq: cseq, InviteCSeq: cseq,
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
func (l *leg) request(method string, cseq uint32) *sipmsg.Message {
	return sipmsg.NewRequest(method, l.Target, l.Local, l.Remote, l.CallID, cseq, l.Routes...)
}

// retarget takes the peer's Contact from m, if it has one, and aims the leg at
// the first route or else at that Contact.
//
// The leg stays on its flow when that URI is a host name, lies outside the
// trunk or is evidently behind NAT, so a peer cannot aim the SBC at a third
// party. It also keeps a connection, which may be the only way to the peer.
func (l *leg) retarget(via *transport.Layer, t *trunk.Trunk, m *sipmsg.Message) {
	next, ok := sipmsg.AddressURI(m.First("Contact"))
	if ok {
		next.Headers = ""
		l.Target = next.String()
	}
	if len(l.Routes) > 0 {
		next, _ = sipmsg.AddressURI(l.Routes[0])
	}
	addr, ok := next.AddrPort()
	if !ok || t.ForceRport || via.IsLocal(addr) || !t.MayBeAt(addr.Addr(), l.Flow) || m.IsRequest() && isSentBy(m, addr) {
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
	if flow, err := via.FlowFrom(l.Flow.Local, to, l.Flow.Local.Addr()); err == nil && (flow.Remote != l.Flow.Remote || flow.Protocol != l.Flow.Protocol) {
		l.Flow = flow
	}
}

// isSentBy reports whether addr is the one in the top Via of req, for which the
// path of the responses is already the best that is known.
func isSentBy(req *sipmsg.Message, addr netip.AddrPort) bool {
	via := req.Via()
	sentBy, ok := sipmsg.URI{Host: via.Host, Port: via.Port}.AddrPort()
	return ok && sentBy == addr
}

// Some headers refer to an earlier request or to another dialog, by numbers and
// names that may differ between the two sides.

// noteRequest remembers the CSeq of a request to the peer that later ones may refer to.
func (l *leg) noteRequest(method string, received, sent uint32) {
	switch method {
	case sipmsg.Invite:
		l.InviteCSeq = sent
	case sipmsg.Refer:
		l.Refer.Received, l.Refer.Sent = received, sent
	}
}

// renumberReferences corrects the CSeq in RAck (RFC 3262 §7.2) and in the Event
// of a REFER's subscription (RFC 3515 §2.4.6), in a request that changes legs.
func renumberReferences(req *sipmsg.Message, from, to *leg) {
	if rack := strings.Fields(req.Get("RAck")); len(rack) == 3 {
		req.Set("RAck", rack[0]+" "+formatCSeq(to.InviteCSeq)+" "+rack[2])
	}
	event, params := sipmsg.SplitParams(req.Get("Event"))
	if !strings.EqualFold(event, "refer") {
		return
	}
	was, now := from.Refer.Sent, from.Refer.Received
	if req.Method == sipmsg.Subscribe {
		was, now = to.Refer.Received, to.Refer.Sent
	}
	if id, _ := params.Get("id"); id == formatCSeq(was) {
		req.Set("Event", event+string(params.With("id", formatCSeq(now))))
	}
}

func formatCSeq(n uint32) string { return strconv.FormatUint(uint64(n), 10) }
