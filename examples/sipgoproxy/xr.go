package main

import (
	"encoding/json"
	"net/netip"
	"os"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// media relays each call's RTP, adds XR, and prints the call's record.
type media struct {
	relay    *mediarelay.Relay
	sessions sync.Map // by Call-ID
}

var trunk = &mediarelay.Trunk{Name: "default", Policy: sdpxr.DefaultPolicy()}

func newMedia(addr netip.Addr) (*media, error) {
	relay, err := mediarelay.New(mediarelay.Config{Addresses: []netip.Addr{addr}, Forwarder: mediarelay.ForwarderUserspace})
	return &media{relay: relay}, err
}

// pass shows a message to its call's session, which rewrites its SDP.
func (m *media) pass(msg sip.Message, fromCallee bool) (err error) {
	id, method, body, from := msg.CallID().Value(), msg.CSeq().MethodName, msg.Body(), mediarelay.Caller
	if fromCallee {
		from = mediarelay.Callee
	}
	response, isResponse := msg.(*sip.Response)
	if _, known := m.sessions.Load(id); !known && !isResponse && method == sip.INVITE {
		onTimeout := func() { go m.end(id) }
		m.sessions.Store(id, m.relay.NewSession(mediarelay.SessionConfig{Caller: trunk, Callee: trunk, OnTimeout: onTimeout}))
	}
	value, _ := m.sessions.Load(id)
	session, known := value.(*mediarelay.Session)
	switch {
	case method == sip.BYE:
		m.end(id)
	case method != sip.INVITE || !known:
	case !isResponse:
		body, err = session.Offer(from, body)
	case response.StatusCode >= 300:
		session.Rollback()
	case len(body) > 0:
		if body, err = session.Answer(from, body); response.IsSuccess() {
			session.Connect()
		}
	}
	if known && (err != nil || isResponse && response.StatusCode >= 300) && session.Snapshot().AnsweredAt == nil {
		m.end(id)
	}
	msg.SetBody(body)
	return err
}

func (m *media) end(id string) {
	if session, ok := m.sessions.LoadAndDelete(id); ok {
		call := session.(*mediarelay.Session).Close()
		call.CallID = id
		_ = json.NewEncoder(os.Stdout).Encode(call) // a closed output is no reason to drop calls
	}
}
