package sip

import (
	"net/netip"
	"runtime/debug"
	"time"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/call"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// Trace is a SIP message or an RTCP datagram that the Server received or sent.
type Trace struct {
	Time      time.Time
	RTCP      bool
	Transport Transport
	From, To  netip.AddrPort
	// Data is valid only until Config.Trace returns. SIP is as on the wire, with any
	// keys in its SDP; RTCP is decrypted.
	Data []byte
	// CallID is that of the leg on which Data travelled.
	CallID string
	// OtherCallID is that of the call's other leg. It is empty outside a call, and
	// for the INVITE that starts one.
	OtherCallID string
}

func (s *Server) traceSIP(m *sipmsg.Message, data []byte, f transport.Flow, sent bool) {
	t := Trace{Time: time.Now(), Transport: Transport(f.Protocol), From: f.Remote, To: f.Local, Data: data, CallID: m.CallID()}
	if sent {
		t.From, t.To = t.To, t.From
	}
	if c, leg := s.calls.Holding(m); c != nil {
		t.OtherCallID = c.CallID(leg.Other())
	}
	s.emit(t)
}

// tap copies a message to the tape of its call.
func (s *Server) tap(data []byte, f transport.Flow, sent bool) {
	defer s.containTracing("")
	s.env.Recorder.AddSIP(call.Packet(data, f, sent))
}

func (s *Server) traceRTCP(c *call.Call, d mediarelay.RTCP) {
	s.emit(Trace{
		Time: d.At, RTCP: true, From: d.Source, To: d.Destination, Data: d.Data,
		CallID: c.CallID(d.Side), OtherCallID: c.CallID(d.Side.Other()),
	})
}

func (s *Server) emit(t Trace) {
	defer s.containTracing(t.CallID)
	s.trace(t)
}

// containTracing is deferred, because a fault in tracing must not harm a call.
func (s *Server) containTracing(callID string) {
	if value := recover(); value != nil {
		s.stack.LogPanic(value, debug.Stack(), "call_id", callID)
	}
}
