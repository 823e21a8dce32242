package plugin

import (
	"bytes"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
)

// maxHistory is enough for every fork to ring and be acknowledged.
const maxHistory = 4 * offeranswer.MaxForks

// transaction names a request of a call. The first INVITE has no fork.
type transaction struct {
	requester    mediarelay.Side
	method, fork string
	cseq         uint32
}

// passage is a message that went through the plugin, and what became of it.
type passage struct {
	transaction transaction
	message     offeranswer.Message
	verdict     offeranswer.Verdict
	at          time.Time
}

// history holds a call's latest messages that can bear on offer and answer. It stands
// in for the transaction layer that a stateless host lacks: the tracker expects each
// request once and in order, and a final response to it.
type history []passage

func (h *history) add(t transaction, m offeranswer.Message, v offeranswer.Verdict) {
	if len(*h) == maxHistory {
		*h = slices.Delete(*h, 0, 1)
	}
	*h = append(*h, passage{t, m, v, time.Now()})
}

// prune drops the messages that are older than age.
func (h *history) prune(age time.Duration) {
	*h = slices.DeleteFunc(*h, func(p passage) bool { return time.Since(p.at) > age })
}

// repeat returns the earlier verdict on m, if there is one. A response may be sent
// again with a new body, but one that the plugin has edited already is not new.
func (h history) repeat(t transaction, m offeranswer.Message) (v offeranswer.Verdict, found bool) {
	for _, p := range h {
		sameBody := bytes.Equal(m.Body, p.message.Body) || bytes.Equal(m.Body, p.verdict.Body)
		if p.transaction == t && p.message.Status == m.Status && p.message.Fork == m.Fork && (m.Status == 0 || sameBody) {
			return p.verdict, true
		}
	}
	return v, false
}

// status returns the highest status that a request has been given, or 0.
func (h history) status(t transaction) (status int) {
	for _, p := range h {
		if p.transaction == t {
			status = max(status, p.message.Status)
		}
	}
	return status
}

// overtaken reports whether a later offer or INVITE from the same sender has been forwarded.
func (h history) overtaken(t transaction) bool {
	return slices.ContainsFunc(h, func(p passage) bool {
		other := p.transaction
		return p.opens() && other.requester == t.requester && other.fork == t.fork && other.cseq > t.cseq
	})
}

// opens reports whether p is a forwarded request that can start a negotiation.
func (p passage) opens() bool { return negotiates(p.message) && p.verdict.Refusal == nil }
