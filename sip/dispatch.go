package sip

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/role"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// screen reports whether a message is worth parsing.
func (s *Server) screen(data []byte, from transport.Flow, waited time.Duration) bool {
	return s.router.Table().Senders.Screen(data, from, waited, time.Now())
}

// receive sorts one message. It runs on a socket's reader, so it never waits.
func (s *Server) receive(m *sipmsg.Message, wire []byte, from transport.Flow, waited time.Duration) {
	s.receiving.RLock()
	defer s.receiving.RUnlock()
	if s.stack.Suspended() && !from.Protocol.Reliable() {
		return // Its sender will repeat it.
	}
	if s.stack.Transactions.Deliver(m, from) {
		return
	}
	if !m.IsRequest() {
		s.calls.ReceiveStray(m, from)
		return
	}
	in := &stack.Incoming{Stack: &s.stack, Routing: s.router.Table(), Request: m, Source: from, Reply: from.Reply(m), Waited: waited}
	if m.ToTag() != "" && m.Method != sipmsg.Cancel && s.calls.Post(in) {
		return
	}
	if m.Method != sipmsg.Ack {
		s.receiveOutsideCall(in, wire)
	}
}

func (s *Server) receiveOutsideCall(in *stack.Incoming, wire []byte) {
	req := in.Request
	startsDialog := req.ToTag() == "" && req.Method != sipmsg.Cancel
	isReport := s.takesAsReport(req)
	from := in.Routing.SenderOf(req, in.Source)
	isSource := from != nil
	if !isSource && (!startsDialog || req.Method == sipmsg.Options || isReport) {
		from = in.Routing.TargetAt(in.Source)
	}
	inRate := in.Routing.Senders.Allow(in.Source.Remote.Addr(), time.Now())
	if from != nil {
		in.SentBy(from)
	} else {
		s.logStranger(in.Source, ending.Plain(req.Method))
	}
	switch {
	case from == nil && !inRate:
		// Answering a flood would reflect it at whoever's address it bears.
		in.Drop(refusal.NotATrunk)
	case from == nil:
		in.Refuse(refusal.NotATrunk)
	case !inRate && !startsDialog:
		// The screen has not counted it, so nothing would bound the refusals.
		in.Drop(refusal.SourceRate)
	case !inRate:
		in.Refuse(refusal.SourceRate)
	case isReport:
		s.serveReport(in, from)
	case startsDialog && req.Method == sipmsg.Invite:
		s.env.Start(in, wire, from)
	case startsDialog && (!isSource || req.Method == sipmsg.Options && from.Account.IsContact(req.URI)):
		role.AnswerOptions(in, s.gate)
	case needsCall(req.Method):
		in.Refuse(refusal.NoDialog)
	default:
		s.env.Role.Serve(in, from)
	}
}

// needsCall reports whether a method has no meaning apart from an INVITE's dialog or transaction.
func needsCall(method string) bool {
	switch method {
	case sipmsg.Invite, sipmsg.Cancel, sipmsg.Bye, sipmsg.Prack, sipmsg.Update, sipmsg.Info:
		return true
	}
	return false
}
