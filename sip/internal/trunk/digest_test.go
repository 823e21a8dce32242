package trunk

import (
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// The expected responses are worked out as RFC 7616 §3.4 says.
func TestEverySpellingOfAChallengeIsAnswered(t *testing.T) {
	sums := map[string]func([]byte) any{
		"MD5":         func(b []byte) any { return md5.Sum(b) },
		"SHA-256":     func(b []byte) any { return sha256.Sum256(b) },
		"SHA-512-256": func(b []byte) any { return sha512.Sum512_256(b) },
	}
	for challenge, want := range map[string]struct{ algorithm, qop string }{
		`DIGEST Realm="core", NONCE="n.1", Algorithm=MD5`:                                  {"MD5", ""},
		"Digest\trealm\t=\t\"core\",\tnonce=n.1\t,algorithm=md5,\tQop=\"auth-int,\tAuth\"": {"md5", "auth"},
		`Digest realm="core", nonce="n.1", algorithm=MD5-sess, qop="auth"`:                 {"MD5-sess", "auth"},
		`Digest realm="core", nonce="n.1", algorithm="md5-SESS"`:                           {"md5-SESS", "auth"},
		`Digest realm="core", nonce="n.1", algorithm=SHA-256-sess, qop=auth`:               {"SHA-256-sess", "auth"},
		`Digest realm="core", nonce="n.1", algorithm=SHA-512-256-sess, qop="auth-int"`:     {"SHA-512-256-sess", "auth-int"},
		`Basic realm="other", Digest realm="core", nonce="n.1", algorithm=MD5`:             {"MD5", ""},
	} {
		req, res := &sipmsg.Message{Method: "INVITE", URI: "sip:1@core", Body: []byte("v=0")}, &sipmsg.Message{Status: 401}
		res.Add("WWW-Authenticate", challenge)
		trunk := &Trunk{Username: "sbc", Password: "secret"}
		retry := trunk.Authorize(req, res, false)
		if retry == nil {
			t.Errorf("%s was not answered", challenge)
			continue
		}
		field := map[string]string{}
		for _, m := range regexp.MustCompile(`(\w+)="?([^",]*)`).FindAllStringSubmatch(retry.Get("Authorization"), -1) {
			field[m[1]] = m[2]
		}
		name, isSession := strings.CutSuffix(strings.ToUpper(want.algorithm), "-SESS")
		h := func(parts ...string) string { return fmt.Sprintf("%x", sums[name]([]byte(strings.Join(parts, ":")))) }
		a1, a2 := h("sbc", "core", "secret"), h("INVITE", "sip:1@core")
		if isSession {
			a1 = h(a1, "n.1", field["cnonce"])
		}
		if want.qop == "auth-int" {
			a2 = h("INVITE", "sip:1@core", h("v=0"))
		}
		response := h(a1, "n.1", a2)
		if want.qop != "" {
			response = h(a1, "n.1", "00000001", field["cnonce"], want.qop, a2)
		}
		if field["response"] != response || field["algorithm"] != want.algorithm || field["qop"] != want.qop {
			t.Errorf("%s was answered with %s", challenge, retry.Get("Authorization"))
		}

		if trunk.Authorize(retry, res, true) != nil {
			t.Errorf("%s had the same password twice", challenge)
		}
		res.Set("WWW-Authenticate", challenge+",\tSTALE=TRUE")
		if again := trunk.Authorize(retry, res, true); again == nil || len(again.Values("Authorization")) != 1 {
			t.Errorf("%s, being stale, was answered with %v", challenge, again)
		}
	}
}
