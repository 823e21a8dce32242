package sip

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/mediarelay"
)

func TestStrangerIsRefusedWithoutState(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.access.Sources[0].Port = r.west.addr.Port()
		_, b := r.start()
		for _, p := range []*peer{r.newPeer(), newPeer(t, UDP, r.west.addr.Addr().String(), nil), r.east} {
			for _, method := range []string{"INVITE", "REGISTER"} {
				a := r.caller(p, "1")
				a.request(method, a.sdp())
				a.expect("403 " + method)
			}
		}
		equal(t, "transactions", r.server.stack.Transactions.Len(), 0)
		equal(t, "refusals", r.metric("xrsbc_sip_refusals_total", "not_a_trunk"), 6)
		b.idle()
	})
}

func TestOptionsToTheServer(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.start()
		for p, want := range map[*peer]string{r.west: "200", r.east: "200", r.newPeer(): "403"} {
			a := r.caller(p, "1")
			a.target = "sip:" + a.server.String()
			a.request("OPTIONS")
			equal(t, "having Allow", a.expect(want+" OPTIONS").get("Allow") != "", want == "200")
		}
	})
}

func TestMostSpecificSourceWins(t *testing.T) {
	r := newRig(t, B2BUA)
	exact := newPeer(t, UDP, r.west.addr.Addr().String(), nil)
	r.config.Trunks = append(r.config.Trunks,
		Trunk{Name: "wide", Sources: []Source{{Prefix: netip.MustParsePrefix("127.0.0.1/8")}}},
		Trunk{Name: "exact", Sources: []Source{{hostOf(exact).Prefix, exact.addr.Port()}}})
	r.config.Routes = nil
	r.start()
	for want, p := range map[string]*peer{"wide": r.newPeer(), "access": r.west, "exact": exact} {
		a := r.caller(p, "1")
		a.refused(a.request("INVITE", a.sdp()), 404)
		rec := r.ended("rejected by sbc, 404")
		equal(t, "legs", len(rec.Legs), 1)
		equal(t, "trunk", rec.Legs[0].Trunk, want)
	}
}

func TestRoutesByPrefix(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		london := r.newPeer()
		r.config.Trunks = append(r.config.Trunks, Trunk{Name: "london", Targets: []Target{london.asTarget()}})
		r.config.Routes = []Route{
			{From: "access", To: "core", Prefix: "+44"},
			{From: "access", To: "london", Prefix: "+4420", Strip: 3, Prepend: "0"},
		}
		r.start()
		tel := map[Mode]string{B2BUA: "sip:02079460000;npdi@HOST;user=phone", Proxy: "tel:02079460000;npdi"}
		for _, c := range []struct {
			dialled, want string
			at            *peer
		}{
			{"sip:+441614960000@SBC;user=phone", "sip:+441614960000@HOST;user=phone", r.east},
			{"sip:%2B442079460000@SBC", "sip:02079460000@HOST", london},
			{"tel:+44-20-7946-0000;npdi", tel[r.config.Mode], london},
		} {
			a, b := r.caller(r.west, "1"), r.party(c.at)
			a.target = strings.Replace(c.dialled, "SBC", a.server.String(), 1)
			invite, _ := connect(a, b)
			equal(t, "Request-URI", invite.uri(), strings.Replace(c.want, "HOST", c.at.addr.String(), 1))
			r.finish(a, b)
		}
		a := r.caller(r.west, "+4")
		a.refused(a.request("INVITE", a.sdp()), 404)
		r.ended("rejected by sbc, 404")
	})
}

func TestMergedRequest(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		twin := new(*a)
		_, invite := ring(a, b, a.sdp())
		twin.refused(twin.request("INVITE", a.sdp()), 482)
		pickUp(a, b, invite, b.sdp())
		r.finish(a, b)
	})
}

func TestSpiral(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		// The core is a proxy that sends the call back in, under another number.
		beyond := r.newPeer()
		r.core.Sources = []Source{hostOf(r.east)}
		r.config.Trunks = append(r.config.Trunks, Trunk{Name: "beyond", Targets: []Target{beyond.asTarget()}})
		r.config.Routes = append(r.config.Routes, Route{From: "core", To: "beyond"})
		done := make(chan struct{})
		t.Cleanup(func() { close(done) }) // after the server's last transaction
		a, _ := r.start()
		b := r.party(beyond)
		go sendBack(r.east, a.server, done)

		_, invite := ring(a, b, a.sdp())
		pickUp(a, b, invite, b.sdp())
		talk(a.endpoint, b.endpoint)
		b.reoffer(a, "INVITE", b.sdp(), a.sdp())
		talk(a.endpoint, b.endpoint)
		a.hangUp(b)
		first, second := r.ended("bye by caller, 200"), r.ended("bye by caller, 200")
		contains(t, first.Legs[1].Trunk+" "+second.Legs[1].Trunk, "core", "beyond")
	})
}

// sendBack plays a stateless proxy that sends everything back to the server.
func sendBack(p *peer, server netip.AddrPort, done <-chan struct{}) {
	via := "\r\nVia: SIP/2.0/UDP " + p.addr.String() + ";branch="
	for {
		select {
		case <-done:
			return
		case m := <-p.inbox:
			start, rest, _ := strings.Cut(m.raw, "\r\n")
			if m.start[0] == "SIP/2.0" {
				_, rest, _ = strings.Cut(rest, "\r\n")
			} else {
				_, branch, _ := strings.Cut(m.all("Via")[0], "branch=")
				start = strings.Replace(start, "sip:1234@"+p.addr.String(), "sip:5678@"+server.String(), 1) + via + "z9hG4bK" + branch
			}
			p.send(server, start+"\r\n"+rest)
		}
	}
}

func TestListenRefusesBadConfigurations(t *testing.T) {
	t.Parallel()
	local := netip.MustParsePrefix("127.0.0.1/32")
	for want, change := range map[string]func(*Config){
		"a media relay":        func(c *Config) { c.Relay = nil },
		"name of its own":      func(c *Config) { c.Trunks[1].Name = "a" },
		`is in trunk "a" too`:  func(c *Config) { c.Trunks[1].Sources = c.Trunks[0].Sources },
		"has no address":       func(c *Config) { c.Trunks[1].Sources = []Source{{}} },
		"no such trunk":        func(c *Config) { c.Routes[0].To = "c" },
		"has no targets":       func(c *Config) { c.Routes[0].To = "a" },
		"strip is negative":    func(c *Config) { c.Routes[0].Strip = -1 },
		"another route":        func(c *Config) { c.Routes = append(c.Routes, c.Routes[0]) },
		"needs a tcp listener": func(c *Config) { c.Trunks[1].Targets[0].Transport = TCP },
		"same IP version":      func(c *Config) { c.Trunks[1].Targets[0].Host = "::1" },
		"certificate":          func(c *Config) { c.Listen = append(c.Listen, Listener{Transport: TLS, Addr: c.Listen[0].Addr}) },
	} {
		config := Config{
			Listen: []Listener{{Addr: netip.AddrPortFrom(local.Addr(), 0)}},
			Trunks: []Trunk{{Name: "a", Sources: []Source{{Prefix: local}}}, {Name: "b", Targets: []Target{{Host: "127.0.0.1"}}}},
			Routes: []Route{{From: "a", To: "b"}},
			Relay:  new(mediarelay.Relay),
		}
		change(&config)
		if _, err := Listen(config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestNamesOfModesAndTransports(t *testing.T) {
	t.Parallel()
	var mode Mode
	var transport Transport
	must(t, mode.UnmarshalText([]byte("Proxy")))
	must(t, transport.UnmarshalText([]byte("TLS")))
	equal(t, "names", mode.String()+" "+transport.String(), "proxy tls")
	contains(t, transport.UnmarshalText([]byte("sctp")).Error(), "udp, tcp, tls")
}
