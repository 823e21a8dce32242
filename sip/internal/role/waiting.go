package role

import (
	"bytes"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// tellsOfMessages reports whether req is a message-waiting indication (RFC 3842).
// Voicemail servers commonly send one with no subscription.
func tellsOfMessages(req *sipmsg.Message) bool {
	event, _ := sipmsg.SplitParams(req.Get("Event"))
	return req.Method == sipmsg.Notify && strings.EqualFold(event, "message-summary")
}

// notify passes a message-waiting indication on by the routes, as a request of our own.
func (b b2bua) notify(in *stack.Incoming, from *trunk.Trunk) {
	to, r := in.Route(from)
	if sipmsg.Spent(in.Request) {
		r = refusal.TooManyHops
	}
	if r != nil {
		in.Refuse(r)
		return
	}
	c := Call{Trunks: [2]*trunk.Trunk{from, to.Trunk}}
	c.CallID, c.Tag = b.CalleeIdentity(in.Request)
	pass(in, from, to, &stack.Delivery{
		Build: func(h trunk.Hop) *sipmsg.Message {
			out := b.Invite(in, c, to, h)
			out.Body = rehostAccount(out.Body, b.transport.URI(h.Flow))
			return out
		},
		Renumber: func(previous uint32) uint32 { return previous + 1 },
	}, func(res *sipmsg.Message) *sipmsg.Message {
		out := in.Response(res.Status)
		b.Carry(out, res, c.Trunks, mediarelay.Caller, in.Reply)
		RefuseHiddenChallenge(out)
		return out
	})
}

// rehostAccount makes the mailbox in a message summary one that is called through the SBC (RFC 3842 §5.2).
func rehostAccount(summary []byte, here sipmsg.URI) (out []byte) {
	for line := range bytes.Lines(summary) {
		name, value, _ := strings.Cut(string(line), ":")
		if strings.EqualFold(strings.TrimSpace(name), "Message-Account") {
			if uri, err := sipmsg.ParseURI(sipmsg.BareURI(strings.TrimSpace(value))); err == nil {
				line = []byte(name + ": " + rehost(uri, here).String() + "\r\n")
			}
		}
		out = append(out, line...)
	}
	return out
}
