package sip

import (
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// party is one end of one dialog, kept as RFC 3261 §12 tells a user agent to. It
// sends every request to the server, as if that were its outbound proxy.
type party struct {
	*peer
	*endpoint
	server netip.AddrPort

	tag, callID, local, remote, target string
	routes                             []string
	sequence                           int
}

func (p *party) contact() string {
	return fmt.Sprintf("<sip:phone@%s;transport=%s>", p.addr, p.transport)
}

// draft returns the next request without sending it.
func (p *party) draft(method string, parts ...string) *text {
	if method != "ACK" {
		p.sequence++
	}
	usual := []string{
		fmt.Sprintf("Via: SIP/2.0/%s %s;branch=z9hG4bK%s", strings.ToUpper(p.transport.String()), p.addr, rand.Text()),
		"Max-Forwards: 70",
		"From: " + p.local + ";tag=" + p.tag,
		"To: " + p.remote,
		"Call-ID: " + p.callID,
		fmt.Sprint("CSeq: ", p.sequence, " ", method),
		"Contact: " + p.contact(),
		"User-Agent: caller/1",
	}
	for _, route := range p.routes {
		usual = append(usual, "Route: "+route)
	}
	return parseText(compose(method+" "+p.target+" SIP/2.0", usual, parts))
}

func (p *party) post(m *text) *text {
	p.t.Helper()
	p.send(p.server, m.raw)
	return m
}

func (p *party) request(method string, parts ...string) *text {
	p.t.Helper()
	return p.post(p.draft(method, parts...))
}

// ack acknowledges a 2xx.
func (p *party) ack(res *text, parts ...string) {
	p.t.Helper()
	p.request("ACK", append(parts, fmt.Sprint("CSeq: ", res.cseq(), " ACK"))...)
}

// sibling sends the CANCEL of an INVITE, or the ACK of its failure.
func (p *party) sibling(method string, invite *text, parts ...string) {
	p.t.Helper()
	usual := append(copyLines(invite, "Via", "From", "To", "Call-ID", "Route"), fmt.Sprint("CSeq: ", invite.cseq(), " ", method))
	p.send(p.server, compose(method+" "+invite.uri()+" SIP/2.0", usual, parts))
}

// refused expects an INVITE to fail with that status, and acknowledges it.
func (p *party) refused(invite *text, status int) *text {
	p.t.Helper()
	res := p.expect(fmt.Sprint(status, " INVITE"))
	p.sibling("ACK", invite, "To: "+res.get("To"))
	return res
}

func copyLines(m *text, names ...string) (lines []string) {
	for _, name := range names {
		for _, value := range m.all(name) {
			lines = append(lines, name+": "+value)
		}
	}
	return lines
}

func (p *party) respond(req *text, status int, parts ...string) *text {
	to := req.get("To")
	if req.tag("To") == "" {
		to += ";tag=" + p.tag
	}
	usual := append(copyLines(req, "Via", "Record-Route", "From", "Call-ID", "CSeq"), "To: "+to, "Server: callee/1")
	if status < 300 {
		usual = append(usual, "Contact: "+p.contact())
	}
	res := parseText(compose(fmt.Sprint("SIP/2.0 ", status, " Because"), usual, parts))
	req.back(res.raw)
	return res
}

// join makes p the callee of an INVITE.
func (p *party) join(invite *text) {
	p.callID, p.local, p.remote = invite.get("Call-ID"), invite.get("To"), invite.get("From")
	p.target, p.routes = inBrackets(invite.get("Contact")), invite.all("Record-Route")
	p.aim(invite)
}

// follow expects a response to p's first INVITE, and moves p to its dialog.
func (p *party) follow(status int) *text {
	p.t.Helper()
	res := p.expect(fmt.Sprint(status, " INVITE"))
	p.remote, p.target, p.routes = res.get("To"), inBrackets(res.get("Contact")), res.all("Record-Route")
	slices.Reverse(p.routes)
	p.aim(res)
	return res
}

// receive expects a message in p's dialog, and aims p's media at any SDP in it.
func (p *party) receive(kind string) *text {
	p.t.Helper()
	m := p.expect(kind)
	own := "To"
	if m.start[0] == "SIP/2.0" {
		own = "From"
	}
	equal(p.t, kind+"'s Call-ID", m.get("Call-ID"), p.callID)
	equal(p.t, kind+"'s "+own+" tag", m.tag(own), p.tag)
	p.aim(m)
	return m
}

// accept expects a request and answers it with 200.
func (p *party) accept(method string, parts ...string) *text {
	p.t.Helper()
	req := p.receive(method)
	p.respond(req, 200, parts...)
	return req
}

// hangUp ends the call with other.
func (p *party) hangUp(other *party) {
	p.t.Helper()
	p.request("BYE")
	other.accept("BYE")
	p.receive("200 BYE")
}

// reoffer runs an offer and answer in a re-INVITE or UPDATE, and returns them as they arrived.
func (p *party) reoffer(other *party, method, offer, answer string) (req, res *text) {
	p.t.Helper()
	p.request(method, offer)
	req = other.accept(method, answer)
	res = p.receive("200 " + method)
	if method == "INVITE" {
		p.ack(res)
		equal(p.t, "the ACK's CSeq", other.receive("ACK").cseq(), req.cseq())
	}
	return req, res
}

// idle checks that the server has sent p nothing, by way of a request that it answers itself.
func (p *party) idle() {
	p.t.Helper()
	ping := *p
	ping.callID, ping.routes = rand.Text(), nil
	ping.local, ping.remote, ping.target = "<sip:ping@test.invalid>", "<sip:ping@test.invalid>", "sip:"+p.server.String()
	ping.request("OPTIONS")
	equal(p.t, "the next message's Call-ID", p.next().get("Call-ID"), ping.callID)
}
