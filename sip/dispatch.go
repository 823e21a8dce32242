package sip

import (
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// role is all that differs between a B2BUA and a proxy.
type role interface {
	// vet says why a request cannot be passed on, if it cannot.
	vet(req *message.Message) *refusal.Refusal
	// route finds where a request that starts a dialog goes.
	route(in *incoming, from *trunk) (destination, *refusal.Refusal)
	// serve handles a request from a trunk that is no part of any call.
	serve(in *incoming, from *trunk)

	// calleeIdentity returns the Call-ID and From tag that the callee will see.
	calleeIdentity(invite *message.Message) (callID, tag string)
	// callerTag returns the To tag under which the caller sees a call's nth fork.
	callerTag(c *call, n int, res *message.Message) string
	// invite returns the INVITE for a callee, without our Via.
	invite(s *setup, h hop) *message.Message
	// callerRoutes returns the Record-Route of a response that gives the caller a dialog.
	callerRoutes(s *setup, sent *message.Message, callee *leg) []string
	// carry copies what may pass from src into dst, which goes to one side of c over flow.
	carry(c *call, dst, src *message.Message, to side, flow transport.Flow)
	// answersBye reports whether a BYE gets its 200 here rather than from the far end.
	answersBye() bool
}

// receive sorts one message. It runs on a socket's reader, so it never waits.
func (s *Server) receive(m *message.Message, from transport.Flow, waited time.Duration) {
	if s.transactions.Deliver(m, from) {
		return
	}
	if !m.IsRequest() {
		s.receiveStray(m, from)
		return
	}
	in := &incoming{srv: s, routing: s.routing(), request: m, source: from, reply: from.Reply(m), waited: waited}
	if m.ToTag() != "" && m.Method != message.Cancel {
		if c, sender := s.calls.find(m, from); c != nil {
			c.post(in, sender)
			return
		}
	}
	if m.Method != message.Ack {
		s.receiveOutsideCall(in)
	}
}

func (s *Server) receiveOutsideCall(in *incoming) {
	req := in.request
	startsDialog := req.ToTag() == "" && req.Method != message.Cancel
	isReport := s.takesAsReport(req)
	trunk := in.routing.senderOf(req, in.source)
	isSource := trunk != nil
	if !isSource && (!startsDialog || req.Method == message.Options || isReport) {
		trunk = in.routing.targetAt(in.source)
	}
	inRate := in.routing.requests.Allow(in.source.Remote.Addr(), time.Now())
	if trunk != nil {
		in.sentBy(trunk)
	}
	switch {
	case trunk == nil && !inRate:
		// Answering a flood would reflect it at whoever's address it bears.
		s.metrics.refusals.WithLabelValues(refusal.NotATrunk.Label).Inc()
	case trunk == nil:
		in.refuse(refusal.NotATrunk)
	case !inRate && !startsDialog:
		// The screen has not counted it, so nothing would bound the refusals.
		s.metrics.refusals.WithLabelValues(refusal.SourceRate.Label).Inc()
	case !inRate:
		in.refuse(refusal.SourceRate)
	case isReport:
		s.serveReport(in, trunk)
	case startsDialog && req.Method == message.Invite:
		s.startCall(in, trunk)
	case startsDialog && !isSource:
		s.answerOptions(in)
	case needsCall(req.Method):
		in.refuse(refusal.NoDialog)
	default:
		s.role.serve(in, trunk)
	}
}

// needsCall reports whether a method has no meaning apart from an INVITE's dialog or transaction.
func needsCall(method string) bool {
	switch method {
	case message.Invite, message.Cancel, message.Bye, message.Prack, message.Update, message.Info:
		return true
	}
	return false
}

// answerOptions gives the status that an INVITE would get (RFC 3261 §11.2).
func (s *Server) answerOptions(in *incoming) {
	if s.draining.Load() {
		in.refuse(refusal.ShuttingDown)
		return
	}
	res := in.response(200)
	res.Add("Allow", strings.Join(dialogMethods, ", "))
	res.Add("Accept", acceptedBodies)
	res.Add("Supported", strings.Join(extensions, ", "))
	in.send(res)
}
