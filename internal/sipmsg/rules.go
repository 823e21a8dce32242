package sipmsg

import (
	"strconv"

	"github.com/emiago/sipgo/sip"
)

// initialHops is the Max-Forwards of a new request (RFC 3261 §8.1.1.6).
const initialHops = 70

// Spent reports whether req may travel no further.
func Spent(req *Message) bool {
	hops, ok := req.maxForwards()
	return ok && hops == 0
}

// CountHop sets the Max-Forwards of out, which carries req onward. A B2BUA
// counts too, or a loop through it would never end (RFC 7332).
func CountHop(out, req *Message) {
	hops, ok := req.maxForwards()
	if !ok {
		hops = initialHops + 1
	}
	out.Set("Max-Forwards", strconv.Itoa(max(hops-1, 0)))
}

// AdaptToStrictRouter puts the first route in the Request-URI if it lacks lr,
// and the Request-URI last among the routes.
func AdaptToStrictRouter(req *Message) {
	next, ok := AddressURI(req.First("Route"))
	if !ok || next.Params.Has("lr") {
		return
	}
	req.Pop("Route")
	req.Add("Route", Address{URI: req.URI}.String())
	next.Headers = ""
	req.URI = next.String()
}

// AddressURI returns the URI in a header value such as Route's or Contact's.
func AddressURI(value string) (URI, bool) {
	address, err := ParseAddress(value)
	if err != nil {
		return URI{}, false
	}
	uri, err := ParseURI(address.URI)
	return uri, err == nil
}

// NewRequest starts a request with the headers that all must have, except Via (RFC 3261 §8.1.1).
func NewRequest(method, target, from, to, callID string, cseq uint32, routes ...string) *Message {
	req := &Message{Method: method, URI: target, headers: make([]sip.Header, 0, usualHeaders)}
	for _, route := range routes {
		req.Add("Route", route)
	}
	AdaptToStrictRouter(req)
	req.Add("Max-Forwards", strconv.Itoa(initialHops))
	req.Add("From", from)
	req.Add("To", to)
	req.Add("Call-ID", callID)
	req.SetCSeq(cseq, method)
	return req
}

// NewLoneRequest is [NewRequest] for one that belongs to no dialog, under a new Call-ID and tag.
func NewLoneRequest(method string, from, to URI) *Message {
	sender := Address{URI: from.String()}.WithTag(NewTag())
	return NewRequest(method, to.String(), sender.String(), Address{URI: to.String()}.String(), NewCallID(), 1)
}

// IsSuccess reports whether res is a 2xx.
func IsSuccess(res *Message) bool { return res.Status/100 == 2 }

// RefreshesTarget reports whether a request may change a dialog's Contact (RFC 6141 §4).
func RefreshesTarget(method string) bool { return method == Invite || method == Update }
