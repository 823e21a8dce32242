package role

import (
	"cmp"
	"crypto/rand"
	"slices"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/admission"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

type proxy struct {
	transport *transport.Layer
	gate      *admission.Gate
	parties   Parties
	key       []byte // signs flow tokens
}

// Proxy passes messages on with their Call-ID, tags and headers (RFC 3261 §16).
// secret signs its flow tokens; if it is empty, a random one does.
func Proxy(via *transport.Layer, gate *admission.Gate, parties Parties, secret []byte) Role {
	if len(secret) == 0 {
		secret = []byte(rand.Text())
	}
	return proxy{via, gate, parties, secret}
}

func (proxy) Vet(req *sipmsg.Message) *refusal.Refusal {
	return refusal.BadExtension(req, "Proxy-Require", func(string) bool { return false })
}

// Route follows a flow token of ours, or else the routing table. Any other Route
// is left for the next hop to judge, so no sender can choose where a request goes.
func (p proxy) Route(in *stack.Incoming, from *trunk.Trunk) (trunk.Destination, *refusal.Refusal) {
	req := in.Request
	if to, ok := p.redeem(p.popOwnRoutes(req), in); ok {
		return to, nil
	}
	if req.ToTag() != "" {
		return trunk.Destination{}, refusal.NoDialog
	}
	to, r := in.Route(from)
	for _, party := range p.parties.in(req) {
		if replaced, ok := party.reach(to); ok {
			to, r = replaced, nil // only that target has the dialog
			break
		}
	}
	if r == nil && to.URI.Scheme == "sips" {
		var secure bool
		if to, secure = to.Over(transport.TLS); !secure {
			r = refusal.NoSecureTarget // RFC 5630 §5.3
		}
	}
	return to, r
}

// popOwnRoutes removes the routes that brought req here (RFC 3261 §16.4), and
// returns the parameters of the last.
func (p proxy) popOwnRoutes(req *sipmsg.Message) (last sipmsg.Params) {
	routes := req.List("Route")
	if uri, _ := sipmsg.ParseURI(req.URI); len(routes) > 0 && uri.Params.Has("lr") && p.transport.IsOwn(uri) {
		// A strict router has put our URI in the place of the real one.
		target, _ := sipmsg.AddressURI(routes[len(routes)-1])
		target.Headers = ""
		req.URI, last, routes = target.String(), uri.Params, routes[:len(routes)-1]
	}
	req.Del("Route")
	for i, route := range routes {
		uri, _ := sipmsg.AddressURI(route)
		// We may not know all of our host names, but only one of them can come first.
		_, isAddress := uri.AddrPort()
		if !req.Has("Route") && (p.transport.IsOwn(uri) || i == 0 && last == "" && !isAddress) {
			last = uri.Params
		} else {
			req.Add("Route", route)
		}
	}
	return last
}

// onward returns a copy of a request for one hop of its destination.
func (p proxy) onward(req *sipmsg.Message, to trunk.Destination, h trunk.Hop) *sipmsg.Message {
	uri := to.URI
	if p.transport.IsOwn(uri) {
		uri = h.Locate(uri)
	}
	out := req.Clone()
	out.URI = uri.String()
	sipmsg.AdaptToStrictRouter(out)
	return out
}

// ownRoute returns the Record-Route or Path entry by which the peer of flow reaches us.
func (p proxy) ownRoute(flow transport.Flow, param, value string) string {
	uri := p.transport.URI(flow)
	uri.Params = uri.Params.With("lr", "").With(param, value)
	return sipmsg.Address{URI: uri.String()}.String()
}

// Invite records the route twice if the two sides reach us differently (RFC 5658).
func (p proxy) Invite(in *stack.Incoming, c Call, to trunk.Destination, h trunk.Hop) *sipmsg.Message {
	out := p.onward(in.Request, to, h)
	for _, route := range slices.Compact([]string{p.ownRoute(in.Source, "call", c.Mark), p.ownRoute(h.Flow, "call", c.Mark)}) {
		out.Push("Record-Route", route)
	}
	return out
}

func (proxy) CalleeIdentity(invite *sipmsg.Message) (callID, tag string) {
	return invite.CallID(), invite.FromTag()
}

func (proxy) CallerTag(_ string, _ int, res *sipmsg.Message) string { return res.ToTag() }

// CallerRoutes keeps us on the caller's path even if the callee echoes no Record-Route.
func (proxy) CallerRoutes(_, sent *sipmsg.Message, calleeRoutes []string) []string {
	routes := slices.Clone(calleeRoutes)
	slices.Reverse(routes)
	return append(routes, sent.List("Record-Route")...)
}

func (proxy) Carry(dst, src *sipmsg.Message, _ [2]*trunk.Trunk, _ mediarelay.Side, _ transport.Flow) {
	if src.IsRequest() {
		for _, via := range slices.Backward(src.Values("Via")) {
			dst.Push("Via", via)
		}
	}
	for name, value := range src.Headers() {
		if !containsFold(dialogHeaders, name) {
			dst.Add(name, value)
		}
	}
	dst.Reason, dst.Body = src.Reason, src.Body
}

func (proxy) IsUserAgent() bool { return false }

// Serve forwards a request that is no part of a call.
func (p proxy) Serve(in *stack.Incoming, from *trunk.Trunk) {
	req := in.Request
	to, unrouted := p.Route(in, from)
	uri, _ := sipmsg.ParseURI(req.URI)
	forUs := req.Method == sipmsg.Options && req.ToTag() == "" && (sipmsg.Spent(req) || uri.User == "" && !req.Has("Route"))
	switch r := cmp.Or(p.Vet(req), unrouted); {
	case forUs:
		AnswerOptions(in, p.gate)
	case sipmsg.Spent(req):
		in.Refuse(refusal.TooManyHops)
	case r != nil:
		in.Refuse(r)
	default:
		p.forward(in, from, to)
	}
}

// forward relays one transaction. The trunk's credentials are not used: they
// would let any source register or subscribe as the SBC.
func (p proxy) forward(in *stack.Incoming, from *trunk.Trunk, to trunk.Destination) {
	build := func(h trunk.Hop) *sipmsg.Message {
		out := p.onward(in.Request, to, h)
		p.stayOnPath(out, passage{from, in.Source}, passage{to.Trunk, h.Flow})
		return out
	}
	pass(in, from, to, &stack.Delivery{Build: build}, func(res *sipmsg.Message) *sipmsg.Message {
		out := sipmsg.NewResponse(in.Request, res.Status, res.ToTag())
		out.Copy(res, "Record-Route")
		p.Carry(out, res, [2]*trunk.Trunk{from, to.Trunk}, mediarelay.Caller, in.Reply)
		return out
	})
}

// stayOnPath brings later requests back through the SBC: those for a registered
// contact (RFC 3327), and those of a subscription (RFC 6665 §4.3).
func (p proxy) stayOnPath(req *sipmsg.Message, from, to passage) {
	switch req.Method {
	case sipmsg.Register:
		if from.trunk.ForceRport && !req.HasToken("Supported", "path") {
			// Few phones offer it, yet nothing else can reach one behind NAT. A registrar
			// may refuse a Path that comes without the option (RFC 3327 §5.3).
			req.Add("Supported", "path")
		}
		if req.HasToken("Supported", "path") {
			req.Push("Path", p.ownRoute(to.flow, flowParam, p.token(from, to.trunk)))
		}
	case sipmsg.Subscribe, sipmsg.Refer, sipmsg.Notify:
		req.Push("Record-Route", p.ownRoute(from.flow, flowParam, p.token(from, to.trunk)))
		req.Push("Record-Route", p.ownRoute(to.flow, flowParam, p.token(to, from.trunk)))
	}
}
