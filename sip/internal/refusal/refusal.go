// Package refusal lists the SBC's own reasons to turn a request down or to end a call.
package refusal

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"syscall"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

// Agent stands for the SBC in Warning headers, where a host name would give one away.
const Agent = "xrsbc"

// Refusal is one such reason. It never changes, so the fixed ones can be compared by pointer.
type Refusal struct {
	Status int
	Label  string        // for the counter, and the text of a BYE's Reason
	Reason record.Reason // for the record, if it is not plain rejection
	Sheds  bool          // it is for want of room, so it comes in floods
	Detail string        // one plain sentence for the record; no peer is sent it

	Header, Value string // a header of the response that tells the peer more, if any
}

// Because returns a copy of r with a more exact Detail.
func (r *Refusal) Because(format string, args ...any) *Refusal {
	exact := *r
	exact.Detail = fmt.Sprintf(format, args...)
	return &exact
}

// The fixed refusals: faults of a request, want of room, and ends of a call.
var (
	BadReport      = &Refusal{Status: 400, Label: "report", Detail: "The quality report cannot be read."}
	NotATrunk      = &Refusal{Status: 403, Label: "not_a_trunk", Detail: "The source is in no trunk."}
	NoRoute        = &Refusal{Status: 404, Label: "no_route", Detail: "No route matches the number."}
	BadAccept      = &Refusal{Status: 406, Label: "accept", Detail: "The caller's Accept header does not allow SDP."}
	NoSecureTarget = &Refusal{Status: 480, Label: "sips", Header: "Warning", Value: warning(380, "SIPS Not Allowed"), Detail: "The call is to a sips URI, and its route has no TLS target."}
	NoDialog       = &Refusal{Status: 481, Label: "no_dialog", Detail: "A request named a dialog that its receiver does not have."}
	Looped         = &Refusal{Status: 482, Label: "loop", Detail: "The INVITE is a copy of one in progress, or has looped."}
	TooManyHops    = &Refusal{Status: 483, Label: "max_forwards", Detail: "Max-Forwards ran out, which suggests a routing loop."}
	Terminated     = &Refusal{Status: 487, Label: "call_ended", Detail: "The call ended before the request was answered."}
	BadSDP         = &Refusal{Status: 488, Label: "sdp", Header: "Warning", Value: warning(399, "No usable session description"), Detail: "An SDP offer or answer was missing or empty."}
	Glare          = &Refusal{Status: 491, Label: "glare", Detail: "Two offers crossed."}
	OutOfOrder     = &Refusal{Status: 500, Label: "cseq", Detail: "The request's CSeq is out of order."}
	InternalError  = &Refusal{Status: 500, Label: "panic", Reason: record.Fault, Detail: ending.OfReason(record.Fault)}
	UnknownMethod  = &Refusal{Status: 501, Label: "method", Detail: "The method is unknown."}
	Unreachable    = &Refusal{Status: 503, Label: "unreachable", Detail: "The trunk has no target that can be reached."}

	TooBusy    = overloaded("overload", "The SBC was overloaded, and shed the call.")
	SourceRate = overloaded("source_rate", "The source is over the limit on requests a second.")
	CallLimit  = overloaded("call_limit", "The SBC is at its limit of calls in progress.")
	CallRate   = overloaded("call_rate", "The limit on new calls a second was reached.")
	CallFlood  = overloaded("call_flood", "The call is over the limit on requests within it.")
	NoRoom     = overloaded("transactions", "The table of SIP transactions is full.")
	NoPorts    = overloaded("media_ports", "No media ports are free.")

	NoResponse      = &Refusal{Status: 408, Label: "no_response", Reason: record.Timeout, Detail: "A peer did not respond to a request within the call."}
	NoAck           = &Refusal{Status: 408, Label: "no_ack", Reason: record.Timeout, Detail: "No ACK came for a 200 to an INVITE, so the peer may be unable to reach the address in its Contact or Record-Route."}
	RingTimeout     = &Refusal{Status: 408, Label: "ring_timeout", Reason: record.Timeout, Detail: "Nobody answered within the ring timeout."}
	MaxDuration     = &Refusal{Status: 408, Label: "max_duration", Reason: record.Timeout, Detail: "The call reached the maximum duration."}
	SessionExpired  = &Refusal{Status: 408, Label: "session_expired", Reason: record.Timeout, Detail: "Neither peer refreshed the session before Session-Expires ran out."}
	MediaTimeout    = &Refusal{Status: 408, Label: "media_timeout", Reason: record.MediaTimeout, Detail: ending.OfReason(record.MediaTimeout)}
	ShuttingDown    = &Refusal{Status: 503, Label: "shutdown", Reason: record.Shutdown, Sheds: true, Detail: ending.OfReason(record.Shutdown)}
	NotResumed      = &Refusal{Status: 500, Label: "restart", Reason: record.Recovered, Detail: ending.OfReason(record.Recovered)}
	EndedByOperator = &Refusal{Status: 480, Label: "operator", Reason: record.Operator, Detail: ending.OfReason(record.Operator)}
)

// overloaded asks for the shortest pause, because a peer sends nothing at all
// during it (RFC 3261 §21.5.4).
func overloaded(label, detail string) *Refusal {
	return &Refusal{Status: 503, Label: label, Detail: detail, Sheds: true, Header: "Retry-After", Value: "1"}
}

// NotYet answers a request that has overtaken its sender's last (RFC 3261 §14.2).
func NotYet() *Refusal {
	return &Refusal{Status: 500, Label: "pending", Detail: "A request overtook its sender's last one.", Header: "Retry-After", Value: strconv.Itoa(rand.IntN(11))}
}

// BadExtension refuses the option tags in a header for which known is false, if there are any.
func BadExtension(req *sipmsg.Message, header string, known func(string) bool) *Refusal {
	var unknown []string
	for _, tag := range req.List(header) {
		if !known(tag) {
			unknown = append(unknown, tag)
		}
	}
	if unknown == nil {
		return nil
	}
	r := &Refusal{Status: 420, Label: "extension", Header: "Unsupported", Value: strings.Join(unknown, ", ")}
	return r.Because("The %s header names an extension that is not supported: %s.", header, ending.Plain(r.Value))
}

// OfMedia turns the media session's error for one side's SDP into a refusal.
func OfMedia(from mediarelay.Side, err error) *Refusal {
	if missing, ok := errors.AsType[*sdpxr.MissingError](err); ok {
		text := "Required rtcp-xr parameters are missing: " + strings.Join(missing.Tokens, " ")
		r := &Refusal{Status: 488, Label: "xr_policy", Reason: record.Policy, Header: "Warning", Value: warning(399, text)}
		return r.Because("%s", ending.OfSDP(from, err))
	}
	if errors.Is(err, mediarelay.ErrNoPorts) {
		return NoPorts
	}
	if _, ofHost := errors.AsType[syscall.Errno](err); ofHost { // such as an address that has left
		return NoPorts.Because("No media port could be opened: %v.", err)
	}
	r := BadSDP
	if errors.Is(err, mediarelay.ErrNoCodec) {
		r = &Refusal{Status: 488, Label: "codec", Header: "Warning", Value: warning(305, "None of the codecs is allowed")}
	}
	return r.Because("%s", ending.OfSDP(from, err))
}

func warning(code int, text string) string {
	return strconv.Itoa(code) + " " + Agent + " " + sipmsg.Quote(text)
}

// ReasonHeader returns r as the Reason of a BYE or CANCEL (RFC 3326).
func (r *Refusal) ReasonHeader() string {
	return "SIP;cause=" + strconv.Itoa(r.Status) + ";text=" + sipmsg.Quote(r.Label)
}

// Collision refuses an INVITE or an offer that must wait for an earlier one (RFC 3261 §14.2).
func Collision(sameSender bool) *Refusal {
	if sameSender {
		return NotYet()
	}
	return Glare
}
