package transaction

import (
	"sync/atomic"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// Server is a server transaction (RFC 3261 §17.2). It lasts until it is given a
// final response or is closed.
type Server struct {
	// OnCancel is called for the first CANCEL that comes before an INVITE's final
	// response. The CANCEL has been answered; the 487 is the owner's to send.
	OnCancel func(cancel *sipmsg.Message)
	// OnError is called at most once: with ErrNoAck, or because a response could
	// not be sent.
	OnError func(error)

	machine
	toTag string
	// rejected is set once an INVITE has a 3xx-6xx. It tells the reader whether
	// an ACK is the transaction's or the dialog's.
	rejected atomic.Bool
}

// NewServer starts the transaction of req, whose responses go out on flow. It
// sends nothing, and may be called from any goroutine. toTag is for the response
// to a CANCEL.
func (l *Layer) NewServer(owner *queue.Queue, req *sipmsg.Message, flow transport.Flow, toTag string) (*Server, error) {
	s := &Server{machine: machine{layer: l, owner: owner, key: serverKey(req, flow.Remote.Addr()), flow: flow}, toTag: toTag}
	s.failed = func(err error) { owner.Do(func() { s.report(err) }) }
	if err := insert(l, l.servers, s.key, s); err != nil {
		return nil, err
	}
	return s, nil
}

// Resume is for an INVITE to which another process has sent a provisional response.
// It sends nothing, but answers a repeat of the INVITE with provisional.
func (s *Server) Resume(provisional *sipmsg.Message) {
	s.state, s.last = proceeding, provisional.Bytes()
}

// Answered reports whether it is too late for a response.
func (s *Server) Answered() bool { return !s.pending() }

// Respond sends resp and reports true, unless a final response has been sent. It
// repeats a 2xx to an INVITE until Acked, on any transport (RFC 3261 §13.3.1.4).
func (s *Server) Respond(resp *sipmsg.Message) bool {
	if s.Answered() {
		return false
	}
	s.rejected.Store(s.isInvite() && resp.Status >= 300)
	s.last = resp.Bytes()
	s.transmit()
	if resp.Status < 200 {
		s.state = proceeding
		return true
	}
	timers := s.layer.timers
	s.OnCancel = nil
	switch {
	case !s.isInvite():
		s.enter(completed)
		s.OnError = nil
		s.linger(timers.Timeout(), s.Close) // Timer J
	case resp.Status < 300:
		s.enter(accepted)
		s.repeat(timers.T1, timers.T2)
		s.deadline = s.owner.AfterFunc(timers.Timeout(), s.expire) // Timer L
	default:
		s.enter(completed)
		s.OnError = nil
		if !s.flow.Protocol.Reliable() {
			s.repeat(timers.T1, timers.T2) // Timer G
		}
		s.deadline = s.owner.AfterFunc(timers.Timeout(), s.Close) // Timer H
	}
	return true
}

// Acked tells the transaction that its 2xx has been acknowledged.
func (s *Server) Acked() {
	if s.state == accepted {
		s.repeater.Stop()
		s.last, s.OnError = nil, nil
	}
}

// Close ends the transaction. It sends nothing more and makes no more callbacks.
func (s *Server) Close() {
	s.enter(terminated)
	s.last, s.OnCancel, s.OnError = nil, nil, nil
	remove(s.layer, s.layer.servers, s.key, s)
}

func (s *Server) expire() {
	defer s.Close()
	s.report(ErrNoAck)
}

// report leaves the state as it is, as RFC 6026 §7.1 asks.
func (s *Server) report(err error) {
	if onError := s.OnError; onError != nil {
		s.OnError = nil
		onError(err)
	}
}

func (s *Server) receive(req *sipmsg.Message, from transport.Flow) {
	switch {
	case req.Method == s.key.method:
		if s.state != accepted {
			s.transmit()
		}
	case req.Method == sipmsg.Cancel:
		// The INVITE outlives the repeats of its CANCEL, so they need no state of their own.
		s.layer.send(from.Reply(req), sipmsg.NewResponse(req, 200, s.toTag).Bytes(), nil)
		if onCancel := s.OnCancel; onCancel != nil && s.pending() {
			s.OnCancel = nil
			onCancel(req)
		}
	case s.state == completed: // ACK
		s.enter(confirmed)
		s.last = nil
		s.linger(s.layer.timers.T4, s.Close) // Timer I
	}
}
