package config

import (
	"fmt"
	"net/netip"
	"slices"

	"github.com/xrsbc/xrsbc/sip"
)

func (l *loader) buildSIP(f *file) sip.Config {
	cfg := sip.Config{
		Mode:     f.SIP.Mode,
		Listen:   l.buildListeners(f.SIP.Listen),
		Resolver: netip.AddrPort(f.SIP.Resolver),
		Limits:   sip.Limits(f.SIP.Limits),
		Timers:   sip.Timers(f.SIP.Timers),
	}
	cfg.TLS = l.buildServerTLS(f, slices.ContainsFunc(cfg.Listen, func(s sip.Listener) bool { return s.Transport == sip.TLS }))
	cfg.Trunks = l.buildTrunks(f, cfg.Listen)
	cfg.Routes = l.buildRoutes(f)
	if len(cfg.Listen) > 0 && len(cfg.Routes) == 0 {
		l.warn("routes", "there are none, so every new call is refused; add trunks and a route")
	}
	return cfg
}

func (l *loader) buildListeners(written []listener) []sip.Listener {
	var listeners []sip.Listener
	for i, w := range written {
		key := item("sip.listen", i)
		s := sip.Listener{Transport: w.Address.transport, Addr: w.Address.addr, Advertise: w.Advertise.addr, AdvertiseName: w.Advertise.name}
		if !s.Addr.IsValid() {
			l.fail(key, "has no address; add one, as in address: udp://127.0.0.1:5060")
		}
		if j := slices.IndexFunc(listeners, func(other sip.Listener) bool { return clash(s, other) }); j >= 0 {
			l.fail(key, "needs the same socket as %s; remove one, or change its port", item("sip.listen", j))
		}
		l.checkAdvertise(key+".advertise", s.Addr.Addr(), s.Advertise)
		listeners = append(listeners, s)
	}
	return listeners
}

// clash reports whether two listeners cannot both be bound.
func clash(a, b sip.Listener) bool {
	x, y := a.Addr.Addr(), b.Addr.Addr()
	return a.Addr.Port() != 0 && a.Addr.Port() == b.Addr.Port() &&
		(a.Transport == sip.UDP) == (b.Transport == sip.UDP) &&
		x.Is4() == y.Is4() && (x == y || x.IsUnspecified() || y.IsUnspecified())
}

func (l *loader) checkAdvertise(key string, bound, advertised netip.Addr) {
	if bound.IsValid() && advertised.IsValid() && bound.Is4() != advertised.Is4() {
		l.fail(key, "is not of the same IP version as the address that it stands for; make both IPv4 or both IPv6")
	}
}

// place names another key in a message.
func (l *loader) place(key string) string {
	if line := l.origins[key].line; line > 0 {
		return fmt.Sprintf("%s on line %d", key, line)
	}
	return key
}
