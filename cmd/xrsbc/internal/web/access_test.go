package web

import (
	"crypto/tls"
	"net/http"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

func TestToken(t *testing.T) {
	live := someLiveCalls()
	r := newRig(t, setup{access: Access{Token: token}, live: live})
	for _, wrong := range []string{"", "Bearer", "Bearer " + token[1:], "Bearer " + token + "x", "Bearer " + strings.ToUpper(token), "Basic " + token, token} {
		r.expect("DELETE /api/v1/live/"+live[0].ID, http.StatusUnauthorized, "http.token", "Authorization: "+wrong)
	}
	r.expect("GET /api/v1/live?token="+token, http.StatusUnauthorized, "")
	r.expect("GET /api/v1/live", http.StatusOK, `"total":2`, "Authorization: bearer "+token, "Host: sbc.example")
	r.expect("GET /", http.StatusOK, "<title>")
}

func TestTokenCannotBeDroppedFromAnOpenAddress(t *testing.T) {
	s := &Server{cfg: Config{Addr: netip.MustParseAddrPort("0.0.0.0:8080")}} // which is never bound
	check(t, s.SetAccess(Access{Token: token}))
	if err := s.SetAccess(Access{}); err == nil || s.access.Load().Token != token {
		t.Errorf("SetAccess = %v, and left %+v", err, s.access.Load())
	}
}

func TestOnlyLoopbackNamesWithoutAToken(t *testing.T) {
	r := newRig(t, setup{})
	for _, host := range []string{"localhost", "LocalHost:9000", "127.0.0.1:1", "127.8.8.8", "[::1]:8080"} {
		r.expect("GET /api/v1/calls", http.StatusOK, "calls", "Host: "+host)
	}
	for _, host := range []string{"other.example", "localhost.other.example", "127.0.0.1.other.example:8080", "0.0.0.0"} {
		r.expect("GET /api/v1/calls", http.StatusForbidden, "http.token", "Host: "+host)
	}
}

func TestAnotherSiteChangesNothing(t *testing.T) {
	live := someLiveCalls()
	r, end := newRig(t, setup{live: live}), "DELETE /api/v1/live/"+live[0].ID
	for _, header := range []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site", "Origin: http://other.example", "Origin: null"} {
		r.expect(end, http.StatusForbidden, "another site", header)
	}
	r.expect(end, http.StatusNoContent, "", "Origin: "+r.URL(), "Sec-Fetch-Site: same-origin")
}

func TestEveryAnswerLimitsTheBrowser(t *testing.T) {
	r := newRig(t, setup{})
	for _, line := range []string{"GET /", "GET /js/main.js", "GET /api/v1/calls", "GET /missing", "OPTIONS /api/v1/live/1"} {
		header := r.send(line, "Origin: http://other.example").header
		policy := header.Get("Content-Security-Policy")
		if !strings.Contains(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s has the policy %q", line, policy)
		}
		equal(t, line, []string{header.Get("X-Content-Type-Options"), header.Get("Access-Control-Allow-Origin")}, []string{"nosniff", ""})
	}
}

// selfSigned returns a certificate for loopback, and a transport that trusts it alone.
func selfSigned(t *testing.T) (*tls.Certificate, *http.Transport) {
	config := testenv.WriteCertificate(t, filepath.Join(t.TempDir(), "web"))
	return &config.Certificates[0], &http.Transport{TLSClientConfig: config}
}

func TestTLS(t *testing.T) {
	first, trustsFirst := selfSigned(t)
	r := newRig(t, setup{access: Access{Certificate: first}})
	r.client.Transport = trustsFirst
	r.expect("GET /healthz", http.StatusOK, "ok")

	second, trustsSecond := selfSigned(t)
	check(t, r.SetAccess(Access{Certificate: second}))
	if r.SetAccess(Access{}) == nil {
		t.Error("TLS was turned off while running")
	}
	r.client.Transport = trustsSecond
	r.expect("GET /healthz", http.StatusOK, "ok")
}
