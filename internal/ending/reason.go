package ending

import (
	"errors"
	"fmt"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

// sentences has what each reason says, if no more is known.
var sentences = map[record.Reason]string{
	record.Bye:          "A party hung up.",
	record.Cancel:       "The caller cancelled the call.",
	record.Rejected:     "The call was refused.",
	record.Policy:       "An SDP broke its trunk's XR policy.",
	record.Timeout:      "The call was not answered in time.",
	record.MediaTimeout: "No media came from either peer within the media timeout.",
	record.Shutdown:     "The SBC was shutting down.",
	record.Recovered:    "The call could not go on after a restart.",
	record.Operator:     "An operator ended the call.",
	record.Fault:        "A fault in the SBC itself ended the call; the log has its trace.",
	record.Unanswered:   "The proxy gave the call up before an answer, and did not say why.",
	record.CaptureEnd:   "The capture does not show the call ending.",
}

// OfReason returns the sentence for an end of which only the reason is known.
func OfReason(reason record.Reason) string { return sentences[reason] }

// Complete gives an end that has no detail the best that its other fields allow.
func Complete(end *record.End) {
	switch {
	case end.Detail != nil:
	case end.Reason == record.Bye && end.By != nil:
		end.Detail = new("The " + string(*end.By) + " hung up.")
	case end.Reason == record.Rejected && end.SIPStatus != nil:
		end.Detail = new("The call was refused with " + Status(&sipmsg.Message{Status: *end.SIPStatus}) + ".")
	default:
		Cause{Detail: OfReason(end.Reason)}.Fill(end)
	}
}

// OfSDP says which rule one party's SDP broke, from the media session's error.
func OfSDP(from fmt.Stringer, err error) string {
	if missing, ok := errors.AsType[*sdpxr.MissingError](err); ok {
		return fmt.Sprintf("The %s's SDP breaks its trunk's XR policy: %v.", from, missing)
	}
	return fmt.Sprintf("The %s's SDP cannot be used: %s.", from, strings.TrimPrefix(err.Error(), sdpxr.ErrUnusable.Error()+": "))
}

// Number returns a copy of the number in a URI or a header's address, or nil if it has none.
func Number(address string) *string {
	uri, _ := sipmsg.ParseURI(sipmsg.BareURI(address))
	if number := uri.Number(); number != "" {
		return new(Plain(number))
	}
	return nil
}
