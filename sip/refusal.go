package sip

import (
	"errors"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/store/record"
)

// agent stands for the SBC in Warning headers, where a host name would give one away.
const agent = "xrsbc"

// refusal is the SBC's own reason to turn a request down or to end a call.
type refusal struct {
	status int
	label  string        // for the counter, and the text of a BYE's Reason
	reason record.Reason // for the record, if it is not plain rejection
	sheds  bool          // for want of room, so it comes in floods

	header, value string // tells the peer more
}

var (
	badReport      = &refusal{status: 400, label: "report"}
	notATrunk      = &refusal{status: 403, label: "not_a_trunk"}
	noRoute        = &refusal{status: 404, label: "no_route"}
	badMethod      = &refusal{status: 405, label: "method", header: "Allow", value: strings.Join(dialogMethods, ", ")}
	badAccept      = &refusal{status: 406, label: "accept"}
	badMediaType   = &refusal{status: 415, label: "media_type", header: "Accept", value: acceptedBodies}
	noSecureTarget = &refusal{status: 480, label: "sips", header: "Warning", value: warning(380, "SIPS Not Allowed")}
	noDialog       = &refusal{status: 481, label: "no_dialog"}
	looped         = &refusal{status: 482, label: "loop"}
	tooManyHops    = &refusal{status: 483, label: "max_forwards"}
	terminated     = &refusal{status: 487, label: "call_ended"}
	badSDP         = &refusal{status: 488, label: "sdp", header: "Warning", value: warning(399, "No usable session description")}
	glare          = &refusal{status: 491, label: "glare"}
	outOfOrder     = &refusal{status: 500, label: "cseq"}
	internalError  = &refusal{status: 500, label: "panic", reason: record.Fault}
	unknownMethod  = &refusal{status: 501, label: "method"}
	unreachable    = &refusal{status: 503, label: "unreachable"}

	tooBusy    = overloaded("overload")
	sourceRate = overloaded("source_rate")
	callLimit  = overloaded("call_limit")
	callRate   = overloaded("call_rate")
	noRoom     = overloaded("transactions")
	noPorts    = overloaded("media_ports")

	noResponse      = &refusal{status: 408, label: "no_response", reason: record.Timeout}
	noAck           = &refusal{status: 408, label: "no_ack", reason: record.Timeout}
	ringTimeout     = &refusal{status: 408, label: "ring_timeout", reason: record.Timeout}
	maxDuration     = &refusal{status: 408, label: "max_duration", reason: record.Timeout}
	sessionExpired  = &refusal{status: 408, label: "session_expired", reason: record.Timeout}
	mediaTimeout    = &refusal{status: 408, label: "media_timeout", reason: record.MediaTimeout}
	shuttingDown    = &refusal{status: 503, label: "shutdown", reason: record.Shutdown, sheds: true}
	notResumed      = &refusal{status: 500, label: "restart", reason: record.Recovered}
	endedByOperator = &refusal{status: 480, label: "operator", reason: record.Operator}
)

// overloaded asks for the shortest pause, because a peer sends nothing at all
// during it (RFC 3261 §21.5.4).
func overloaded(label string) *refusal {
	return &refusal{status: 503, label: label, sheds: true, header: "Retry-After", value: "1"}
}

// notYet answers a request that has overtaken its sender's last (RFC 3261 §14.2).
func notYet() *refusal {
	return &refusal{status: 500, label: "pending", header: "Retry-After", value: strconv.Itoa(rand.IntN(11))}
}

// badExtension refuses the option tags in a header for which known is false, if there are any.
func badExtension(req *message.Message, header string, known func(string) bool) *refusal {
	var unknown []string
	for _, tag := range req.List(header) {
		if !known(tag) {
			unknown = append(unknown, tag)
		}
	}
	if unknown == nil {
		return nil
	}
	return &refusal{status: 420, label: "extension", header: "Unsupported", value: strings.Join(unknown, ", ")}
}

// mediaRefusal turns an error of the media session into a refusal.
func mediaRefusal(err error) *refusal {
	if missing, ok := errors.AsType[*sdpxr.MissingError](err); ok {
		text := "Required rtcp-xr parameters are missing: " + strings.Join(missing.Tokens, " ")
		return &refusal{status: 488, label: "xr_policy", reason: record.Policy, header: "Warning", value: warning(399, text)}
	}
	if errors.Is(err, mediarelay.ErrNoPorts) {
		return noPorts
	}
	return badSDP
}

func warning(code int, text string) string {
	return strconv.Itoa(code) + " " + agent + " " + message.Quote(text)
}

// reasonHeader returns r as the Reason of a BYE or CANCEL (RFC 3326).
func (r *refusal) reasonHeader() string {
	return "SIP;cause=" + strconv.Itoa(r.status) + ";text=" + message.Quote(r.label)
}
