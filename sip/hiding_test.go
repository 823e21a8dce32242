package sip

import (
	"fmt"
	"strings"
	"testing"
)

// secrets returns what the far side must never learn of p.
func secrets(p *party) []string {
	return []string{p.addr.Addr().String(), p.rtp.Addr().String(), p.callID, p.tag, "secret", "/1\r\n"}
}

func TestTopologyIsHidden(t *testing.T) {
	r := newRig(t, B2BUA)
	a, b := r.start()
	telltale := func(p *party) []string {
		return []string{
			"Record-Route: <sip:secret.invalid;lr>", "X-Node: secret", "Call-Info: <http://secret.invalid/>",
			"Supported: secret, timer", "Allow: SECRET, BYE",
			fmt.Sprintf(`Warning: 399 secret.invalid "from %s"`, p.addr),
			fmt.Sprintf("Referred-By: <sip:carol@%s;maddr=secret.invalid>", p.addr),
		}
	}
	a.target, a.remote = "sip:1234:secret@secret.invalid;maddr=secret.invalid", "<sip:1234@secret.invalid>"
	_, invite := ring(a, b, append(telltale(a), a.sdp(), "Route: <sip:secret.invalid;lr>")...)
	equal(t, "From", invite.get("From"), fmt.Sprintf(`"Alice" <sip:alice@%s>;tag=%s`, b.server, invite.tag("From")))
	equal(t, "To", invite.get("To"), fmt.Sprintf("<sip:1234@%s>", b.addr))
	equal(t, "options", invite.get("Supported")+" "+invite.get("Allow"), "timer BYE")
	equal(t, "Vias", len(invite.all("Via")), 1)
	pickUp(a, b, invite, append(telltale(b), b.sdp())...)

	for _, pair := range [][2]*party{{a, b}, {b, a}} {
		p, other := pair[0], pair[1]
		p.request("OPTIONS", telltale(p)...)
		other.accept("OPTIONS", other.sdp())
		p.expect("200 OPTIONS")
		p.request("NOTIFY", "Content-Type: message/sipfrag", "\nSIP/2.0 200 OK\r\nContact: <sip:secret.invalid>\r\n")
		equal(t, "the fragment", other.accept("NOTIFY").body, "SIP/2.0 200 OK\r\n")
		p.expect("200 NOTIFY")
	}
	a.request("INVITE", a.sdp())
	b.accept("INVITE", b.sdp())
	a.ack(a.receive("200 INVITE"), a.sdp())
	equal(t, "the ACK's body", b.receive("ACK").body, "")
	r.finish(a, b)

	// Each side rightly gets its own routes and To back.
	own := strings.NewReplacer("<sip:secret.invalid;lr>", "", "<sip:1234@secret.invalid>", "")
	lacks(t, own.Replace(a.transcript()), secrets(b)...)
	lacks(t, own.Replace(b.transcript()), secrets(a)...)
	lacks(t, invite.raw, "secret")
}

func TestHeadersThatPass(t *testing.T) {
	r := newRig(t, B2BUA)
	r.core.Headers = []string{"x-account", "s", "Via", "Contact"}
	a, b := r.start()
	passing := []string{
		"Identity: e30.e30.c2ln;info=<https://cert.invalid/a.pem>;alg=ES256;ppt=shaken", "Date: Sat, 13 Nov 2010 23:29:00 GMT",
		`P-Asserted-Identity: "A" <sip:+15550100@a.invalid>`, "P-Asserted-Identity: <tel:+15550100>", "Privacy: id",
		"Diversion: <sip:+15550101@a.invalid>;reason=no-answer", "History-Info: <sip:+15550101@a.invalid>;index=1",
		"Reason: Q.850;cause=19", "X-Account: 7", "Subject: lunch",
	}
	a.local = "<sip:anonymous@anonymous.invalid>"
	_, invite := ring(a, b, append(passing, a.sdp())...)
	contains(t, invite.raw, append(passing, "From: "+a.local)...)
	lacks(t, invite.raw, a.addr.String())
	contains(t, pickUp(a, b, invite, append(passing, b.sdp())...).raw, passing...)
	r.finish(a, b)
}

func TestRedirectLeadsBackThroughUs(t *testing.T) {
	r := newRig(t, B2BUA)
	a, b := r.start()
	sent, invite := ring(a, b, a.sdp())
	b.respond(invite, 302, "Contact: <sip:555@secret.invalid;user=phone>;q=0.5;x=secret, <tel:556>")
	equal(t, "Contact", a.refused(sent, 302).get("Contact"), fmt.Sprintf("<sip:555@%s;user=phone>;q=0.5, <tel:556>", a.server))
	r.ended("rejected by callee, 302")
}
