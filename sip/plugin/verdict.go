package plugin

import (
	"github.com/emiago/sipgo/sip"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

var badRequest = &refusal.Refusal{Status: sip.StatusBadRequest}

// withoutCall is the verdict on a message that has no media session: its SDP loses
// its addresses, and a request that would negotiate is refused.
func withoutCall(m message) offeranswer.Verdict {
	v := new(offeranswer.Tracker).Forward(m.Message)
	if v.Refusal != nil {
		return refuse(m, v.Refusal)
	}
	return v
}

// refuse is the verdict on a message that cannot be relayed. In case it is sent on
// all the same, its SDP declines every stream.
func refuse(m message, r *refusal.Refusal) offeranswer.Verdict {
	return offeranswer.Verdict{Body: declined(m), Refusal: r}
}

// withoutSDP is the verdict that drops any SDP from a body.
func withoutSDP(m message) offeranswer.Verdict {
	body := &sipmsg.Message{Body: m.Body}
	body.Add("Content-Type", m.ContentType)
	body.DropSDP()
	return offeranswer.Verdict{Body: body.Body}
}

// declined returns the body of m as if it were in an INFO, where SDP negotiates nothing.
func declined(m message) []byte {
	return new(offeranswer.Tracker).Forward(offeranswer.Message{Method: string(sip.INFO), ContentType: m.ContentType, Body: m.Body}).Body
}
