package sip

import (
	"crypto/md5"
	"fmt"
	"regexp"
	"strings"
	"testing"
)

// challenge refuses req, and returns the next try once it has checked that
// try's credentials by RFC 2617 §3.2.2.1.
func challenge(b *party, req *text, status int, password string) *text {
	t := b.t
	t.Helper()
	ask, answer := "WWW-Authenticate", "Authorization"
	if status == 407 {
		ask, answer = "Proxy-Authenticate", "Proxy-Authorization"
	}
	b.respond(req, status, ask+`: Digest realm="core", nonce="n1", algorithm=UNHEARD-OF`, ask+`: Digest realm="core", nonce="n1", qop="auth"`)
	if req.kind() == "INVITE" {
		b.expect("ACK")
	}
	retry := b.expect(req.kind())
	equal(t, "the next CSeq", retry.cseq(), req.cseq()+1)
	equal(t, "the next Call-ID", retry.get("Call-ID"), req.get("Call-ID"))
	field := map[string]string{}
	for _, m := range regexp.MustCompile(`(\w+)="?([^",]*)`).FindAllStringSubmatch(retry.get(answer), -1) {
		field[m[1]] = m[2]
	}
	h := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
	want := h(h("sbc", "core", password), "n1", field["nc"], field["cnonce"], "auth", h(req.kind(), retry.uri()))
	equal(t, "the digest", field["response"], want)
	return retry
}

func TestDigestChallengesAreAnswered(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.core.Username, r.core.Password = "sbc", "secret"
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp(), "Supported: 100rel")
		invite = challenge(b, challenge(b, invite, 407, "secret"), 401, "secret")
		contains(t, invite.get("Proxy-Authorization"), `username="sbc"`)
		b.respond(invite, 180, "Require: 100rel", "RSeq: 1")
		prack(a, b, invite, a.follow(180))
		equal(t, "the caller's CSeq", pickUp(a, b, invite, b.sdp()).cseq(), sent.cseq())

		a.move()
		a.request("INVITE", a.sdp())
		invite = challenge(b, b.receive("INVITE"), 401, "secret")
		b.respond(invite, 200, b.sdp())
		a.ack(a.receive("200 INVITE"))
		ack := b.receive("ACK")
		equal(t, "the ACK", fmt.Sprint(ack.cseq(), ack.get("Authorization")), fmt.Sprint(invite.cseq(), invite.get("Authorization")))
		talk(a.endpoint, b.endpoint)

		// The two sides now number their requests differently.
		sent = a.request("REFER", "Refer-To: <tel:1>")
		refer := b.accept("REFER")
		a.receive("200 REFER")
		b.request("NOTIFY", fmt.Sprint("Event: refer;id=", refer.cseq()), "Subscription-State: terminated")
		equal(t, "Event", a.accept("NOTIFY").get("Event"), fmt.Sprint("refer;id=", sent.cseq()))
		b.receive("200 NOTIFY")

		a.request("BYE")
		b.respond(challenge(b, b.receive("BYE"), 407, "secret"), 200)
		a.receive("200 BYE")
		r.ended("bye by caller, 200")
	})
}

func TestWrongPasswordIsTriedOnce(t *testing.T) {
	r := newRig(t, B2BUA)
	r.core.Username, r.core.Password = "sbc", "wrong"
	a, b := r.start()
	sent, invite := ring(a, b, a.sdp())
	b.respond(challenge(b, invite, 401, "wrong"), 401, `WWW-Authenticate: Digest realm="core", nonce="n2"`)
	b.expect("ACK")
	lacks(t, a.refused(sent, 403).raw, "realm")
	r.ended("rejected by callee, 403")
	b.idle()
}

func TestStaleNoncesAreAnsweredOnlySoOften(t *testing.T) {
	r := newRig(t, B2BUA)
	r.core.Username, r.core.Password = "sbc", "secret"
	a, b := r.start()
	sent := a.request("INVITE", a.sdp())
	for i := range maxChallenges + 1 {
		invite := b.expect("INVITE")
		equal(t, "credentials", len(invite.all("Authorization")), min(i, 1))
		b.respond(invite, 401, fmt.Sprintf(`WWW-Authenticate: Digest realm="core", nonce="%d", stale=true`, i))
		b.expect("ACK")
	}
	a.refused(sent, 403)
	contains(t, *r.ended("rejected by callee, 403").End.Detail, "went on asking for credentials")
}
