package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// Access is what protects a server.
type Access struct {
	// Token, unless empty, must come with every request for data.
	Token string
	// Certificate is nil for plain HTTP.
	Certificate *tls.Certificate
}

// safeHeaders keep other sites from framing or embedding an answer, and let the
// page run its own files alone. Under Trusted Types, no script can parse markup.
var safeHeaders = map[string]string{
	"Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
	"Cross-Origin-Resource-Policy": "same-origin",
	"Referrer-Policy":              "no-referrer",
	"X-Content-Type-Options":       "nosniff",
	"Cache-Control":                "no-store",
}

// guard turns away what a page on another site could make a browser send.
func (s *Server) guard(next http.Handler) http.Handler {
	var crossOrigin http.CrossOriginProtection
	return handler(func(w http.ResponseWriter, r *http.Request) error {
		for name, value := range safeHeaders {
			w.Header().Set(name, value)
		}
		// Another site can point its own name at loopback (DNS rebinding), but cannot learn a token.
		if s.access.Load().Token == "" && !namesLoopback(r.Host) {
			return failf(http.StatusForbidden, "use localhost or a loopback address; any other host name needs http.token to be set")
		}
		if crossOrigin.Check(r) != nil {
			return failf(http.StatusForbidden, "a page on another site may not change anything")
		}
		next.ServeHTTP(w, r)
		return nil
	})
}

func namesLoopback(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	addr, _ := netip.ParseAddr(name) // the zero Addr is not loopback
	return addr.IsLoopback() || strings.EqualFold(name, "localhost")
}

// private demands the token, if there is one.
func (s *Server) private(next http.Handler) http.Handler {
	return handler(func(w http.ResponseWriter, r *http.Request) error {
		if token := s.access.Load().Token; token != "" && !bears(r, token) {
			w.Header().Set("WWW-Authenticate", `Bearer realm="xrsbc"`)
			return failf(http.StatusUnauthorized, "send this node's http.token in the header Authorization: Bearer TOKEN")
		}
		next.ServeHTTP(w, r)
		return nil
	})
}

// bears compares digests, so that the time taken gives away neither the token nor its length.
func bears(r *http.Request, token string) bool {
	scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(strings.TrimSpace(given))), sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}
