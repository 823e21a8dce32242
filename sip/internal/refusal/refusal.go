// Package refusal lists the SBC's own reasons to turn a request down or to end a call.
package refusal

import (
	"errors"
	"math/rand/v2"
	"strconv"
	"strings"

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

	Header, Value string // a header of the response that tells the peer more, if any
}

// The fixed refusals: faults of a request, want of room, and ends of a call.
var (
	BadReport      = &Refusal{Status: 400, Label: "report"}
	NotATrunk      = &Refusal{Status: 403, Label: "not_a_trunk"}
	NoRoute        = &Refusal{Status: 404, Label: "no_route"}
	BadAccept      = &Refusal{Status: 406, Label: "accept"}
	NoSecureTarget = &Refusal{Status: 480, Label: "sips", Header: "Warning", Value: warning(380, "SIPS Not Allowed")}
	NoDialog       = &Refusal{Status: 481, Label: "no_dialog"}
	Looped         = &Refusal{Status: 482, Label: "loop"}
	TooManyHops    = &Refusal{Status: 483, Label: "max_forwards"}
	Terminated     = &Refusal{Status: 487, Label: "call_ended"}
	BadSDP         = &Refusal{Status: 488, Label: "sdp", Header: "Warning", Value: warning(399, "No usable session description")}
	Glare          = &Refusal{Status: 491, Label: "glare"}
	OutOfOrder     = &Refusal{Status: 500, Label: "cseq"}
	InternalError  = &Refusal{Status: 500, Label: "panic", Reason: record.Fault}
	UnknownMethod  = &Refusal{Status: 501, Label: "method"}
	Unreachable    = &Refusal{Status: 503, Label: "unreachable"}

	TooBusy    = overloaded("overload")
	SourceRate = overloaded("source_rate")
	CallLimit  = overloaded("call_limit")
	CallRate   = overloaded("call_rate")
	CallFlood  = overloaded("call_flood")
	NoRoom     = overloaded("transactions")
	NoPorts    = overloaded("media_ports")

	NoResponse      = &Refusal{Status: 408, Label: "no_response", Reason: record.Timeout}
	NoAck           = &Refusal{Status: 408, Label: "no_ack", Reason: record.Timeout}
	RingTimeout     = &Refusal{Status: 408, Label: "ring_timeout", Reason: record.Timeout}
	MaxDuration     = &Refusal{Status: 408, Label: "max_duration", Reason: record.Timeout}
	SessionExpired  = &Refusal{Status: 408, Label: "session_expired", Reason: record.Timeout}
	MediaTimeout    = &Refusal{Status: 408, Label: "media_timeout", Reason: record.MediaTimeout}
	ShuttingDown    = &Refusal{Status: 503, Label: "shutdown", Reason: record.Shutdown, Sheds: true}
	NotResumed      = &Refusal{Status: 500, Label: "restart", Reason: record.Recovered}
	EndedByOperator = &Refusal{Status: 480, Label: "operator", Reason: record.Operator}
)

// overloaded asks for the shortest pause, because a peer sends nothing at all
// during it (RFC 3261 §21.5.4).
func overloaded(label string) *Refusal {
	return &Refusal{Status: 503, Label: label, Sheds: true, Header: "Retry-After", Value: "1"}
}

// NotYet answers a request that has overtaken its sender's last (RFC 3261 §14.2).
func NotYet() *Refusal {
	return &Refusal{Status: 500, Label: "pending", Header: "Retry-After", Value: strconv.Itoa(rand.IntN(11))}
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
	return &Refusal{Status: 420, Label: "extension", Header: "Unsupported", Value: strings.Join(unknown, ", ")}
}

// OfMedia turns an error of the media session into a refusal.
func OfMedia(err error) *Refusal {
	if missing, ok := errors.AsType[*sdpxr.MissingError](err); ok {
		text := "Required rtcp-xr parameters are missing: " + strings.Join(missing.Tokens, " ")
		return &Refusal{Status: 488, Label: "xr_policy", Reason: record.Policy, Header: "Warning", Value: warning(399, text)}
	}
	if errors.Is(err, mediarelay.ErrNoPorts) {
		return NoPorts
	}
	return BadSDP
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
