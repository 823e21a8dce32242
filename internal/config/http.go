package config

import "net/netip"

// HTTP says where health checks and metrics are served.
type HTTP struct {
	// Addr is invalid if they are not.
	Addr netip.AddrPort
	// Chosen is false if Addr is only the default.
	Chosen bool
}

type httpSection struct {
	Listen serviceAddress `key:"listen"`
}

func (h *httpSection) setDefaults() { h.Listen = serviceAddress(netip.AddrPortFrom(loopback, 8080)) }

func (l *loader) buildHTTP(f *file) HTTP {
	addr := netip.AddrPort(f.HTTP.Listen)
	if addr.IsValid() && !addr.Addr().IsLoopback() {
		l.fail("http.listen", "HTTP has no authentication, so it is served on loopback only; "+
			"use 127.0.0.1:%d, behind a proxy if other hosts need it", addr.Port())
	}
	return HTTP{Addr: addr, Chosen: l.given("http.listen")}
}
