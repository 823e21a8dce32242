package sip

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// A call's state is one line of JSON, and then the state of its media session.
// The types below are that format: a field may be added, but any other change
// needs a new version and must still read the old ones.
const (
	stateFormat  = "sip"
	stateVersion = 1
)

type savedCall struct {
	Format  string `json:"format"`
	Version int    `json:"version"`
	Mode    string `json:"mode"`
	Mark    string `json:"mark"`
	URI     string `json:"invite_uri"`
	CSeq    uint32 `json:"invite_cseq"`
	From    string `json:"from"`
	To      string `json:"to"`

	Status         int       `json:"status,omitzero"`
	AnsweredAt     time.Time `json:"answered_at,omitzero"`
	SessionExpires time.Time `json:"session_expires_at,omitzero"`
	// Unsettled is set while the answer to a late offer is still to come in an ACK.
	Unsettled bool `json:"unsettled,omitzero"`

	Sides [2]savedSide `json:"sides"` // the caller's, then the callee's

	media []byte
}

type savedSide struct {
	Trunk     string    `json:"trunk"`
	CallID    string    `json:"call_id"`
	InviteTag string    `json:"invite_tag"`
	UserAgent string    `json:"user_agent,omitzero"`
	FirstFlow savedFlow `json:"first_flow"`
	// Dialog is nil until the call is answered.
	Dialog *savedDialog `json:"dialog,omitzero"`
}

type savedDialog struct {
	Local         string    `json:"local"`
	Remote        string    `json:"remote"`
	LocalTag      string    `json:"local_tag"`
	RemoteTag     string    `json:"remote_tag"`
	Target        string    `json:"target"`
	Routes        []string  `json:"routes,omitzero"`
	Flow          savedFlow `json:"flow"`
	LocalCSeq     uint32    `json:"local_cseq"`
	RemoteCSeq    uint32    `json:"remote_cseq"`
	ReferReceived uint32    `json:"refer_received,omitzero"`
	ReferSent     uint32    `json:"refer_sent,omitzero"`
}

type savedFlow struct {
	Transport  transport.Protocol `json:"transport"`
	Local      netip.AddrPort     `json:"local"`
	Remote     netip.AddrPort     `json:"remote"`
	Name       string             `json:"name,omitzero"`
	Redial     netip.AddrPort     `json:"redial,omitzero"`
	RedialName string             `json:"redial_name,omitzero"`
}

func (s *savedCall) encode() ([]byte, error) {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	s.Format, s.Version = stateFormat, stateVersion
	err := encoder.Encode(s)
	return append(line.Bytes(), s.media...), err
}

func decodeState(state []byte) (*savedCall, error) {
	line, media, _ := bytes.Cut(state, []byte("\n"))
	s := &savedCall{media: media}
	err := json.Unmarshal(line, s)
	switch {
	case s.Format == stateFormat && s.Version != stateVersion:
		return nil, fmt.Errorf("its state has version %d, and only %d is known", s.Version, stateVersion)
	case err != nil:
		return nil, fmt.Errorf("its state is unreadable: %w", err)
	case s.Format != stateFormat || !s.whole():
		return nil, errors.New("its state is not that of a SIP call")
	}
	return s, nil
}

func (s *savedCall) answered() bool { return s.Status != 0 }

// whole reports whether an answered call has its two dialogs, and any other has none.
func (s *savedCall) whole() bool {
	for _, side := range s.Sides {
		d := side.Dialog
		if (d != nil) != s.answered() || d != nil && (!d.Flow.Local.IsValid() || !d.Flow.Remote.IsValid()) {
			return false
		}
	}
	return true
}

func saveLeg(l *leg) *savedDialog {
	return &savedDialog{
		Local: l.Local, Remote: l.Remote, LocalTag: l.LocalTag, RemoteTag: l.RemoteTag,
		Target: l.Target, Routes: l.Routes, Flow: saveFlow(l.Flow),
		LocalCSeq: l.LocalCSeq, RemoteCSeq: l.RemoteCSeq,
		ReferReceived: l.Refer.Received, ReferSent: l.Refer.Sent,
	}
}

func (d *savedDialog) leg(callID string) leg {
	l := leg{
		CallID: callID, Local: d.Local, Remote: d.Remote, LocalTag: d.LocalTag, RemoteTag: d.RemoteTag,
		Target: d.Target, Routes: d.Routes, Flow: d.Flow.flow(),
		LocalCSeq: d.LocalCSeq, RemoteCSeq: d.RemoteCSeq,
	}
	l.Refer.Received, l.Refer.Sent = d.ReferReceived, d.ReferSent
	return l
}

func saveFlow(f transport.Flow) savedFlow {
	return savedFlow{f.Protocol, f.Local, f.Remote, f.Name, f.Redial.AddrPort, f.Redial.Name}
}

func (f savedFlow) flow() transport.Flow {
	flow := transport.Flow{Protocol: f.Transport, Local: f.Local, Remote: f.Remote, Name: f.Name}
	if f.Redial.IsValid() {
		flow.Redial = transport.Addr{Protocol: f.Transport, AddrPort: f.Redial, Name: f.RedialName}
	}
	return flow
}
