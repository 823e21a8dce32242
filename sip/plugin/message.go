package plugin

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

// message is what the plugin reads of a sipgo message.
type message struct {
	// Message lacks From and Fork until the call is found.
	offeranswer.Message
	// dialog and CSeq are those of the request, also in a response that came on another leg.
	dialog dialog
	sender peer
	// arrivedOn differs from dialog only if the message is bridged.
	arrivedOn dialog
	bridged   bool
	// invite is the message itself if it is an INVITE outside a dialog.
	invite *sip.Request
	// raw is for the headers that only a call's end needs. It is valid until Forward returns.
	raw sip.Message
	// malformed means that a header which names the dialog or the request is missing.
	malformed bool
}

// dialog holds the headers that name one (RFC 3261 §12).
type dialog struct{ callID, fromTag, toTag string }

// peer is what a message tells of its sender.
type peer struct {
	// address is empty in a response that the host has made.
	address, transport, agent string
}

func read(msg sip.Message) message {
	m := message{raw: msg, sender: peer{address: msg.Source(), agent: header(msg, "User-Agent", "Server")}}
	m.ContentType, m.Body = header(msg, "Content-Type", "c"), slices.Clone(msg.Body())
	if msg.CallID() == nil || msg.From() == nil || msg.To() == nil || msg.CSeq() == nil {
		m.malformed = true
		return m
	}
	m.sender.transport = strings.ToLower(msg.Transport())
	m.dialog = dialog{msg.CallID().Value(), tag(msg.From().Params), tag(msg.To().Params)}
	m.arrivedOn, m.CSeq = m.dialog, msg.CSeq().SeqNo
	switch msg := msg.(type) {
	case *sip.Response:
		m.Method, m.Status = strings.TrimSpace(string(msg.CSeq().MethodName)), msg.StatusCode
		m.malformed = m.Status < sip.StatusTrying
	case *sip.Request:
		m.Method = string(msg.Method)
		if msg.IsInvite() && m.dialog.toTag == "" {
			m.invite = msg
		}
	}
	return m
}

// readBridged reads res as a response to req.
func readBridged(res *sip.Response, req *sip.Request) message {
	m, request := read(res), read(req)
	m.dialog, m.CSeq, m.Method, m.Status = request.dialog, request.CSeq, request.Method, res.StatusCode
	m.bridged, m.malformed = true, request.malformed || m.Status < sip.StatusTrying
	return m
}

// cause explains the end that m brings about. sender is the subject of the sentence.
func (m message) cause(sender string) ending.Cause {
	said := &sipmsg.Message{Method: m.Method}
	if res, ok := m.raw.(*sip.Response); ok {
		said = &sipmsg.Message{Status: res.StatusCode, Reason: res.Reason}
	}
	for _, name := range [...]string{"Reason", "Warning"} {
		for _, h := range m.raw.GetHeaders(name) {
			said.Add(name, h.Value())
		}
	}
	return ending.Of(said, sender)
}

// header returns the first value under any of the names, in any letter case.
func header(msg sip.Message, names ...string) string {
	for _, name := range names {
		if found := msg.GetHeaders(name); len(found) > 0 {
			return found[0].Value()
		}
	}
	return ""
}

// tag also finds "; tag=1" and ";TAG=1", which are legal and which sipgo's Get misses.
func tag(params sip.HeaderParams) string {
	for _, p := range params {
		if strings.EqualFold(strings.TrimSpace(p.K), "tag") {
			return strings.TrimSpace(p.V)
		}
	}
	return ""
}

// setBody does not write to a message that needs no change, since sipgo may still be reading it.
func setBody(msg sip.Message, body []byte) {
	if bytes.Equal(body, msg.Body()) {
		return
	}
	msg.SetBody(slices.Clone(body))
	if editable, ok := msg.(interface{ RemoveHeader(string) bool }); ok && len(body) == 0 {
		for _, h := range slices.Concat(msg.GetHeaders("Content-Type"), msg.GetHeaders("c")) {
			editable.RemoveHeader(h.Name())
		}
	}
}

// respond returns the response with which r refuses req, or nil if r is.
func respond(req *sip.Request, r *refusal.Refusal) *sip.Response {
	if r == nil {
		return nil
	}
	res := sip.NewResponseFromRequest(req, r.Status, sipmsg.ReasonPhrase(r.Status), nil)
	if r.Header != "" {
		res.AppendHeader(sip.NewHeader(r.Header, r.Value))
	}
	// sipgo invents a tag each time, but a retransmission must get the same one (RFC 3261 §8.2.7).
	if m := read(req); !m.malformed {
		res.To().Params = req.To().Params.Clone()
		if m.dialog.toTag == "" {
			sum := sha256.Sum256(fmt.Append(nil, m.dialog, m.CSeq))
			res.To().Params.Add("tag", fmt.Sprintf("%x", sum[:8]))
		}
	}
	return res
}
