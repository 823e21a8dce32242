package sip

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

func TestCallOutlivesItsTrunks(t *testing.T) {
	t.Parallel()
	for _, transport := range []Transport{UDP, TLS} {
		t.Run(transport.String(), func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				r.useTransports(transport, transport)
				a, b := r.start()
				connect(a, b)
				first := r.server.router.Table()

				north, south := r.newPeer(), r.newPeer()
				r.config.Trunks = []Trunk{{Name: "north", Sources: []Source{hostOf(north)}}, {Name: "south", Targets: []Target{south.asTarget()}}}
				r.config.Routes = []Route{{From: "north", To: "south"}}
				for range 3 {
					must(t, r.server.Reload(r.config))
				}
				equal(t, "the new trunk's targets", r.metric("xrsbc_sip_trunk_targets", "up south"), 1)
				equal(t, "the old trunk's targets", r.metric("xrsbc_sip_trunk_targets", "up core"), 0)
				c, d := r.caller(north, "2"), r.party(south)
				connect(c, d)
				equal(t, "the new call's trunk", r.finish(c, d).Legs[1].Trunk, "south")

				r.dropConnections(a, b)
				b.reoffer(a, "INVITE", b.sdp(), a.sdp())
				late := r.caller(r.west, "3")
				late.refused(late.request("INVITE", late.sdp()), 403)
				equal(t, "the old call's trunk", r.finish(a, b).Legs[1].Trunk, "core")

				testenv.Eventually(t, "the calls to leave the table", r.server.calls.Empty)
				equal(t, "calls that keep the first routing", first.Calls.Load(), 0)
				must(t, r.server.Reload(r.config))
			})
		})
	}
}

func TestReloadKeepsCountsAndHealth(t *testing.T) {
	r := newRig(t, B2BUA)
	backup := r.newPeer()
	r.core.Targets = append(r.core.Targets, Target{Host: backup.addr.Addr().String(), Port: backup.addr.Port(), Priority: 1})
	a, b := r.start()
	_, invite := ring(a, b, a.sdp())
	b.respond(invite, 503, "Retry-After: 600")
	b = r.party(backup)
	invite = b.expect("INVITE")
	b.join(invite)
	pickUp(a, b, invite, b.sdp())

	r.core.MaxCalls = 1
	must(t, r.server.Reload(r.config))
	equal(t, "targets down", r.metric("xrsbc_sip_trunk_targets", "down core"), 1)
	equal(t, "calls", r.server.Count(), 1)
	r.turnedAway("rejected")
	r.finish(a, b)
	a = r.caller(r.west, "2")
	connect(a, b)
	r.finish(a, b)
}

func TestReloadChangesTheCertificate(t *testing.T) {
	r := newRig(t, B2BUA)
	r.useTransports(TLS, UDP)
	a, b := r.start()
	next := testenv.NewAuthority(t).Config(r.host.String())
	a.tls = next
	if conn, err := a.dial(a.server); err == nil {
		conn.Close()
		t.Fatal("the new authority vouches for the old certificate")
	}
	r.config.TLS = next
	must(t, r.server.Reload(r.config))
	connect(a, b)
	r.finish(a, b)
}

func TestBadReloadChangesNothing(t *testing.T) {
	r := newRig(t, B2BUA)
	a, b := r.start()
	for want, change := range map[string]func(*Config){
		"the listeners cannot change":        func(c *Config) { c.Listen[0].Addr = netip.AddrPortFrom(newHost(), 0) },
		"the mode cannot change":             func(c *Config) { c.Mode = Proxy },
		"the resolver cannot change":         func(c *Config) { c.Resolver = a.addr },
		"the timers cannot change":           func(c *Config) { c.Timers.Ring = time.Second },
		"the connection limit cannot change": func(c *Config) { c.Limits.Connections = 1 },
		"no such trunk":                      func(c *Config) { c.Trunks = c.Trunks[:1] },
	} {
		config := r.config
		config.Listen = slices.Clone(config.Listen)
		change(&config)
		contains(t, fmt.Sprint(r.server.Reload(config)), want)
	}
	connect(a, b)
	r.finish(a, b)
}
