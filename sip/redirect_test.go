package sip

import (
	"fmt"
	"testing"
)

func redirect(b *party, invite *text, contacts string) {
	b.t.Helper()
	b.respond(invite, 302, "Contact: "+contacts)
	b.expect("ACK")
}

func TestRedirectionWithinTheTrunkIsFollowed(t *testing.T) {
	r := newRig(t, B2BUA)
	busy, free, outside := r.newPeer(), r.newPeer(), r.newPeer()
	r.core.Sources = []Source{hostOf(busy), hostOf(free)}
	a, b := r.start()
	c, d := r.party(busy), r.party(free)
	_, first := ring(a, b, a.sdp())
	uri := fmt.Sprintf("sip:1234;npdi@%s;x=1", free.addr)
	redirect(b, first, fmt.Sprintf("<%s?X=1>;q=0.1, <sip:1234@%s>, <sip:1234@%s>;q=0.9", uri, outside.addr, busy.addr))
	c.respond(c.expect("INVITE"), 503)
	c.expect("ACK")

	invite := d.expect("INVITE")
	equal(t, "the INVITE", fmt.Sprint(invite.uri(), invite.get("Call-ID"), invite.cseq()), fmt.Sprint(uri, first.get("Call-ID"), first.cseq()+1))
	d.join(invite)
	pickUp(a, d, invite, d.sdp())
	equal(t, "the attempts", fmt.Sprint(statuses(r.finish(a, d))), "[302 503 200]")
	equal(t, "what the outsider received", outside.transcript(), "")
}

func TestRedirectionSaysWhoForwardedTheCall(t *testing.T) {
	r := newRig(t, B2BUA)
	a, b := r.start()
	_, invite := ring(a, b, a.sdp(), "Diversion: <tel:1>")
	// One server repeats the diversions so far, and another gives only its own.
	for i, diversions := range []string{"<tel:2>, <tel:1>", "<tel:3>"} {
		turnDown(b, invite, 302, fmt.Sprintf("Contact: <sip:%d@%s>", i, b.addr), "Diversion: "+diversions)
		invite = b.expect("INVITE")
	}
	equal(t, "Diversion", fmt.Sprint(invite.all("Diversion")), "[<tel:3> <tel:2> <tel:1>]")
	b.join(invite)
	pickUp(a, b, invite, b.sdp())
	r.finish(a, b)
}

func TestRedirectionThatLeadsNowhere(t *testing.T) {
	r := newRig(t, B2BUA)
	other := r.addTrunk("other", "9")
	r.core.Sources = []Source{hostOf(other)}
	a, b := r.start()
	for _, host := range []any{b.addr, a.server, other.addr, "elsewhere.invalid"} {
		a = r.caller(r.west, "1234")
		sent, invite := ring(a, b, a.sdp())
		redirect(b, invite, fmt.Sprintf("<sip:1234@%s>", host))
		a.refused(sent, 502)
		contains(t, *r.ended("rejected by sbc, 502").End.Detail, fmt.Sprint("redirected the call to sip:1234@", host))
	}

	sent := a.request("INVITE", a.sdp())
	for i := range 1 + 8 {
		redirect(b, b.expect("INVITE"), fmt.Sprintf("<sip:%d@%s>", i, b.addr))
	}
	a.refused(sent, 502)
	r.ended("rejected by sbc, 502")
}

func TestProxyPassesARedirection(t *testing.T) {
	r := newRig(t, Proxy)
	a, b := r.start()
	sent, invite := ring(a, b, a.sdp())
	contact := fmt.Sprintf("<sip:2@%s>", b.addr)
	redirect(b, invite, contact)
	equal(t, "Contact", a.refused(sent, 302).get("Contact"), contact)
	r.ended("rejected by callee, 302")
}
