package stack

import (
	"strconv"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// initialHops is the Max-Forwards of a new request (RFC 3261 §8.1.1.6).
const initialHops = 70

// Spent reports whether req may travel no further.
func Spent(req *sipmsg.Message) bool {
	hops, ok := req.MaxForwards()
	return ok && hops == 0
}

// CountHop sets the Max-Forwards of out, which carries req onward. A B2BUA
// counts too, or a loop through it would never end (RFC 7332).
func CountHop(out, req *sipmsg.Message) {
	hops, ok := req.MaxForwards()
	if !ok {
		hops = initialHops + 1
	}
	out.Set("Max-Forwards", strconv.Itoa(max(hops-1, 0)))
}

// AdaptToStrictRouter puts the first route in the Request-URI if it lacks lr,
// and the Request-URI last among the routes.
func AdaptToStrictRouter(req *sipmsg.Message) {
	next, ok := AddressURI(req.First("Route"))
	if !ok || next.Params.Has("lr") {
		return
	}
	req.Pop("Route")
	req.Add("Route", sipmsg.Address{URI: req.URI}.String())
	next.Headers = ""
	req.URI = next.String()
}

// AddressURI returns the URI in a header value such as Route's or Contact's.
func AddressURI(value string) (sipmsg.URI, bool) {
	address, err := sipmsg.ParseAddress(value)
	if err != nil {
		return sipmsg.URI{}, false
	}
	uri, err := sipmsg.ParseURI(address.URI)
	return uri, err == nil
}

// NewRequest starts a request with the headers that all must have, except Via (RFC 3261 §8.1.1).
func NewRequest(method, target, from, to, callID string, cseq uint32, routes ...string) *sipmsg.Message {
	req := sipmsg.NewRequest(method, target)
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

// IsSuccess reports whether res is a 2xx.
func IsSuccess(res *sipmsg.Message) bool { return res.Status/100 == 2 }

// RefreshesTarget reports whether a request may change a dialog's Contact (RFC 6141 §4).
func RefreshesTarget(method string) bool { return method == sipmsg.Invite || method == sipmsg.Update }
