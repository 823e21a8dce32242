package config

import (
	"net/netip"
	"strings"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/web"
)

// minTokenLength puts a token beyond guessing, if it is random.
const minTokenLength = 16

// HTTP says where and how the web page, the API, health checks and metrics are served.
type HTTP struct {
	// Addr is invalid if they are not.
	Addr netip.AddrPort
	// Chosen is false if Addr is only the default.
	Chosen bool
	Access web.Access
	Source web.Source
}

type httpSection struct {
	Listen serviceAddress `key:"listen"`
	Token  secret         `key:"token" reload:"true"`
	TLS    struct {
		Certificate string `key:"certificate"`
		Key         string `key:"key"`
	} `key:"tls" reload:"true"`
	Source web.Source `key:"source"`
}

func (l *loader) buildHTTP(f *file, hasRedis bool) HTTP {
	h := HTTP{
		Addr: netip.AddrPort(f.HTTP.Listen), Chosen: l.given("http.listen"),
		Access: web.Access{Token: string(f.HTTP.Token)}, Source: f.HTTP.Source,
	}
	if pair := l.keyPair("http.tls", f.HTTP.TLS.Certificate, f.HTTP.TLS.Key); pair != nil {
		h.Access.Certificate = &pair[0]
	}

	token, exposed := h.Access.Token, h.Addr.IsValid() && !h.Addr.Addr().IsLoopback()
	switch {
	case l.faulty["http.token"]:
	case token == "" && exposed:
		l.fail("http.listen", "an address that other hosts can reach needs a token; set http.token, or use 127.0.0.1:%d", h.Addr.Port())
	case token != "" && (len(token) < minTokenLength || strings.ContainsFunc(token, func(r rune) bool { return r < '!' || r > '~' })):
		l.fail("http.token", "write at least %d ASCII characters with no spaces, such as `openssl rand -hex 16` prints", minTokenLength)
	case exposed && h.Access.Certificate == nil:
		l.warn("http.listen", "the token and the records will cross the network unencrypted; set http.tls")
	}
	if h.Source == web.Redis && !hasRedis {
		l.fail("http.source", "there is no Redis to read; set redis.url, or write local")
	}
	return h
}
