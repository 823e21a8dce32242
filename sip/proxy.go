package sip

import (
	"cmp"
	"crypto/rand"
	"slices"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// proxy passes messages on with their Call-ID, tags and headers (RFC 3261 §16).
type proxy struct {
	*Server
	key []byte // signs flow tokens
}

func newProxy(s *Server, secret []byte) proxy {
	if len(secret) == 0 {
		secret = []byte(rand.Text())
	}
	return proxy{s, secret}
}

func (proxy) vet(req *message.Message) *refusal.Refusal {
	return refusal.BadExtension(req, "Proxy-Require", func(string) bool { return false })
}

// route follows a flow token of ours, or else the routing table. Any other Route
// is left for the next hop to judge, so no sender can choose where a request goes.
func (p proxy) route(in *incoming, from *trunk) (destination, *refusal.Refusal) {
	req := in.request
	if to, ok := p.redeem(p.popOwnRoutes(req), in); ok {
		return to, nil
	}
	if req.ToTag() != "" {
		return destination{}, refusal.NoDialog
	}
	to, r := p.routeByNumber(req, from)
	if r == nil && to.uri.Scheme == "sips" {
		to.hops = slices.DeleteFunc(to.hops, func(h hop) bool { return h.flow.Protocol != transport.TLS })
		if len(to.hops) == 0 {
			r = refusal.NoSecureTarget // RFC 5630 §5.3
		}
	}
	return to, r
}

// popOwnRoutes removes the routes that brought req here (RFC 3261 §16.4), and
// returns the parameters of the last.
func (p proxy) popOwnRoutes(req *message.Message) (last message.Params) {
	routes := req.List("Route")
	if uri, _ := message.ParseURI(req.URI); len(routes) > 0 && uri.Params.Has("lr") && p.isOurs(uri) {
		// A strict router has put our URI in the place of the real one.
		target, _ := addressURI(routes[len(routes)-1])
		target.Headers = ""
		req.URI, last, routes = target.String(), uri.Params, routes[:len(routes)-1]
	}
	req.Del("Route")
	for i, route := range routes {
		uri, _ := addressURI(route)
		// We know none of our host names, but only one of them can come first.
		_, isAddress := uri.AddrPort()
		if !req.Has("Route") && (p.isOurs(uri) || i == 0 && last == "" && !isAddress) {
			last = uri.Params
		} else {
			req.Add("Route", route)
		}
	}
	return last
}

func (p proxy) isOurs(uri message.URI) bool {
	addr, ok := uri.AddrPort()
	return ok && p.transport.IsLocal(addr)
}

// onward returns a copy of a request for one hop of its destination.
func (p proxy) onward(req *message.Message, to destination, h hop) *message.Message {
	uri := to.uri
	if p.isOurs(uri) {
		uri = h.locate(uri)
	}
	out := req.Clone()
	out.URI = uri.String()
	adaptToStrictRouter(out)
	return out
}

// ownRoute returns the Record-Route or Path entry by which the peer of flow reaches us.
func (p proxy) ownRoute(flow transport.Flow, param, value string) string {
	uri := p.transport.URI(flow)
	uri.Params = uri.Params.With("lr", "").With(param, value)
	return message.Address{URI: uri.String()}.String()
}

// invite records the route twice if the two sides reach us differently (RFC 5658).
func (p proxy) invite(s *setup, h hop) *message.Message {
	out := p.onward(s.request, s.to, h)
	for _, route := range slices.Compact([]string{p.ownRoute(s.source, "call", s.call.mark), p.ownRoute(h.flow, "call", s.call.mark)}) {
		out.Push("Record-Route", route)
	}
	return out
}

func (proxy) calleeIdentity(invite *message.Message) (callID, tag string) {
	return invite.CallID(), invite.FromTag()
}

func (proxy) callerTag(_ *call, _ int, res *message.Message) string { return res.ToTag() }

// callerRoutes keeps us on the caller's path even if the callee echoes no Record-Route.
func (proxy) callerRoutes(_ *setup, sent *message.Message, callee *leg) []string {
	routes := slices.Clone(callee.Routes)
	slices.Reverse(routes)
	return append(routes, sent.List("Record-Route")...)
}

func (proxy) carry(_ *call, dst, src *message.Message, _ side, _ transport.Flow) {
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

func (proxy) answersBye() bool { return false }

// serve forwards a request that is no part of a call.
func (p proxy) serve(in *incoming, from *trunk) {
	req := in.request
	to, unrouted := p.route(in, from)
	uri, _ := message.ParseURI(req.URI)
	forUs := req.Method == message.Options && req.ToTag() == "" && (spent(req) || uri.User == "" && !req.Has("Route"))
	switch r := cmp.Or(p.vet(req), unrouted); {
	case forUs:
		p.answerOptions(in)
	case spent(req):
		in.refuse(refusal.TooManyHops)
	case r != nil:
		in.refuse(r)
	default:
		p.forward(in, from, to)
	}
}

// forward relays one transaction. The trunk's credentials are not used: they
// would let any source register or subscribe as the SBC.
func (p proxy) forward(in *incoming, from *trunk, to destination) {
	queue := in.newQueue()
	d := &delivery{
		srv: p.Server, queue: queue, trunk: to.trunk, hops: to.hops,
		build: func(h hop) *message.Message {
			out := p.onward(in.request, to, h)
			countHop(out, in.request)
			p.stayOnPath(out, passage{from, in.source}, passage{to.trunk, h.flow})
			return out
		},
		onResponse: func(_ *attempt, res *message.Message) {
			out := message.NewResponse(in.request, res.Status, res.ToTag())
			out.Copy(res, "Record-Route")
			p.carry(nil, out, res, caller, in.reply)
			in.send(out)
		},
		onFailure: in.refuse,
	}
	if in.keep(queue) {
		queue.Do(d.next)
	}
}

// stayOnPath brings later requests back through the SBC: those for a registered
// contact (RFC 3327), and those of a subscription (RFC 6665 §4.3).
func (p proxy) stayOnPath(req *message.Message, from, to passage) {
	switch req.Method {
	case message.Register:
		if req.HasToken("Supported", "path") {
			req.Push("Path", p.ownRoute(to.flow, flowParam, p.token(from, to.trunk)))
		}
	case message.Subscribe, message.Refer, message.Notify:
		req.Push("Record-Route", p.ownRoute(from.flow, flowParam, p.token(from, to.trunk)))
		req.Push("Record-Route", p.ownRoute(to.flow, flowParam, p.token(to, from.trunk)))
	}
}
