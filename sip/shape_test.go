package sip

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/mediarelay"
)

func called(match, replace string) Rewrite  { return Rewrite{false, regexp.MustCompile(match), replace} }
func calling(match, replace string) Rewrite { return Rewrite{true, regexp.MustCompile(match), replace} }

// named checks that a request within p's dialog names both parties as p knows them.
func named(p *party, req *text) {
	p.t.Helper()
	equal(p.t, req.kind()+"'s To", inBrackets(req.get("To")), inBrackets(p.local))
	equal(p.t, req.kind()+"'s From", req.get("From"), p.remote)
}

func TestNumbersAndDomainAreRewrittenForTheWholeDialog(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.access.Shaping.In = []Rewrite{called(`^0(\d+)$`, "+44$1"), calling(`^(2\d\d)$`, "+441632960$1")}
		r.core.Shaping = Shaping{Out: []Rewrite{called(`^\+`, "00"), calling(`^\+`, "")}, Domain: "carrier.example"}
		r.config.Routes[0].Prefix = "+44"
		d := r.withDisk()
		_, b := r.start()
		a := r.caller(r.west, "020-7946-0000")
		a.local = `"Alice" <sip:201@pbx.example>`
		sent, invite := ring(a, b, a.sdp(), "P-Asserted-Identity: <tel:202>")
		equal(t, "the Request-URI", invite.uri(), "sip:00442079460000@carrier.example")
		equal(t, "To", invite.get("To"), "<sip:00442079460000@carrier.example>")
		contains(t, invite.get("From"), `"Alice" <sip:441632960201@carrier.example>;tag=`)
		equal(t, "P-Asserted-Identity", invite.get("P-Asserted-Identity"), "<tel:441632960202>")
		ok := pickUp(a, b, invite, b.sdp())
		equal(t, "the 200's parties", ok.get("From")+inBrackets(ok.get("To")), sent.get("From")+inBrackets(sent.get("To")))

		for _, restart := range []bool{false, true} {
			if restart {
				d.restart(d.kill())
			}
			for from, to := range map[*party]*party{a: b, b: a} {
				req, res := from.reoffer(to, "INVITE", from.sdp(), to.sdp())
				named(to, req)
				equal(t, "the response's parties", res.get("From")+res.get("To"), from.local+";tag="+from.tag+from.remote)
			}
		}
		a.request("UPDATE", "P-Asserted-Identity: <tel:203>")
		equal(t, "a later identity", b.accept("UPDATE").get("P-Asserted-Identity"), "<tel:441632960203>")
		a.receive("200 UPDATE")
		rec := r.finish(a, b)
		equal(t, "the record's numbers", fmt.Sprint(*rec.Dialled, " ", *rec.Routed, " ", *rec.Asserted), "02079460000 00442079460000 441632960202")
	})
}

func TestEachTrunkOfAListShapesTheCallersOwnRequest(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		backup := r.newPeer()
		r.core.Shaping = Shaping{Out: []Rewrite{called(`^`, "77")}, Domain: "first.example", SetHeaders: map[string]string{"X-Key": "secret"}}
		r.config.Trunks = append(r.config.Trunks, Trunk{Name: "backup", Targets: []Target{backup.asTarget()}, Shaping: Shaping{Out: []Rewrite{called(`^`, "+")}}})
		r.config.Routes = append(r.config.Routes, Route{From: "access", To: "backup", Priority: 1})
		a, first := r.start()
		b := r.party(backup)
		_, invite := ring(a, first, a.sdp())
		contains(t, invite.raw, "INVITE sip:771234@first.example ", "X-Key: secret")
		first.respond(invite, 503)
		first.expect("ACK")
		invite = b.expect("INVITE")
		contains(t, invite.raw, "INVITE sip:+1234@", "To: <sip:+1234@")
		lacks(t, invite.raw, "first.example", "X-Key")
		b.join(invite)
		pickUp(a, b, invite, b.sdp())
		equal(t, "the routed number", *r.finish(a, b).Routed, "+1234")
	})
}

func TestIdentitiesOfATrunkThatFailedAreForgotten(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.core.Shaping.SetHeaders = map[string]string{"P-Asserted-Identity": "<tel:+44100>"}
		r.access.Shaping.Untrusted = true
		_, spare := r.addSpare("spare")
		a, first := r.start()
		_, invite := ring(a, first, a.sdp())
		first.respond(invite, 180, "Privacy: id")
		a.expect("180 INVITE")
		turnDown(first, invite, 503)
		b := r.party(spare)
		invite = b.expect("INVITE")
		b.join(invite)
		contains(t, pickUp(a, b, invite, b.sdp(), "P-Asserted-Identity: <tel:+44200>").raw, "+44200")
		equal(t, "the asserted number", r.finish(a, b).Asserted, nil)
	})
}

func TestHeadersAreSetAndRemoved(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.access.Headers = []string{"X-*", "R*"}
		r.core.Shaping = Shaping{RemoveHeaders: []string{"x-private-*", "Diversion", "C*"}, SetHeaders: map[string]string{"User-Agent": "sbc", "X-Account": "7"}}
		a, b := r.start()
		extras := []string{"X-Private-Id: 1", "X-Public: 2", "X-Account: 3", "Diversion: <tel:4>"}
		shaped := func(m *text) {
			t.Helper()
			equal(t, m.kind()+"'s headers", m.get("X-Public")+" "+m.get("X-Account")+" "+m.get("User-Agent"), "2 7 sbc")
			lacks(t, m.raw, "X-Private", "Diversion")
		}
		_, invite := ring(a, b, append(extras, a.sdp())...)
		shaped(invite)
		contains(t, pickUp(a, b, invite, append(extras, b.sdp())...).raw, extras...)
		a.request("REFER", append(extras, "Refer-To: <sip:5@inside.example>")...)
		refer := b.accept("REFER")
		shaped(refer)
		equal(t, "a star undoing the hiding", strings.Contains(refer.raw, "inside.example"), r.config.Mode == Proxy)
		a.receive("200 REFER")
		b.request("INFO")
		a.accept("INFO", extras...)
		shaped(b.receive("200 INFO"))

		for rec := range r.server.Live(nil) {
			r.server.End(rec.ID)
		}
		lacks(t, a.accept("BYE").raw, "X-Account")
		equal(t, "our own BYE's header", b.accept("BYE").get("X-Account"), "7")
		r.ended("operator by sbc, 200")
	})
}

func TestUntrustedTrunk(t *testing.T) {
	const header, identity = "P-Asserted-Identity", "P-Asserted-Identity: <tel:+441632960001>"
	for _, untrusted := range []string{"access", "core"} {
		t.Run(untrusted, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				r.access.Shaping.Untrusted, r.core.Shaping.Untrusted = untrusted == "access", untrusted == "core"
				d := r.withDisk()
				a, b := r.start()
				_, invite := ring(a, b, a.sdp(), identity, "Privacy: id")
				ok := pickUp(a, b, invite, b.sdp(), identity, "Privacy: header;id")
				lacks(t, invite.raw+ok.raw, header)
				equal(t, "Privacy", invite.get("Privacy"), "id")

				d.restart(d.kill())
				a.request("UPDATE", identity, "P-Preferred-Identity: <tel:+441632960002>")
				update := b.accept("UPDATE", identity)
				lacks(t, update.raw+a.receive("200 UPDATE").raw, header)
				equal(t, "the preferred identity passing", update.get("P-Preferred-Identity") != "", untrusted == "access" && r.config.Mode == Proxy)

				a.request("UPDATE", identity, "Privacy: none")
				equal(t, "the caller's open identity passing", b.accept("UPDATE", identity, "Privacy: none").get(header) != "", untrusted == "core")
				equal(t, "the callee's passing", a.receive("200 UPDATE").get(header) != "", untrusted == "access")
				equal(t, "the record having it", r.finish(a, b).Asserted != nil, untrusted == "core")
			})
		})
	}
}

func TestProxyShapesRequestsOutsideCalls(t *testing.T) {
	r := newRig(t, Proxy)
	r.core.Shaping = Shaping{Out: []Rewrite{called(`^`, "+"), calling(`^`, "+")}, Domain: "carrier.example", Untrusted: true}
	a, b := r.start()
	sent := a.request("MESSAGE", "P-Asserted-Identity: <tel:1>", "Privacy: id")
	message := b.expect("MESSAGE")
	contains(t, message.raw, "MESSAGE sip:+1234@carrier.example ", "To: <sip:+1234@carrier.example>")
	b.respond(message, 200, "P-Asserted-Identity: <tel:2>")
	res := a.expect("200 MESSAGE")
	equal(t, "the response's From", res.get("From"), sent.get("From"))
	lacks(t, message.raw+res.raw, "P-Asserted-Identity")

	a.target = "sip:" + a.server.String()
	sent = a.request("REGISTER")
	register := b.expect("REGISTER")
	equal(t, "a phone's own registration", register.get("From")+register.get("To"), sent.get("From")+sent.get("To"))
	b.respond(register, 200)
	a.expect("200 REGISTER")
}

func TestCodecsOfATrunk(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.core.Media.Codecs = []string{"PCMA", "PCMU"}
		a, b := r.start()
		offering := func(formats string) string {
			return strings.Replace(a.sdp("a=rtpmap:101 telephone-event/8000"), "AVP 0", "AVP "+formats, 1)
		}
		const warning = `305 xrsbc "None of the codecs is allowed"`
		equal(t, "the Warning", a.refused(a.request("INVITE", offering("18 101")), 488).get("Warning"), warning)
		contains(t, *r.ended("rejected by sbc, 488").End.Detail, "core", "G729", "PCMA")

		a = r.caller(r.west, "1")
		_, invite := ring(a, b, strings.Replace(a.sdp(), "AVP 0", "AVP 18 0 8", 1))
		contains(t, invite.body, "RTP/AVP 8 0\r\n")
		pickUp(a, b, invite, b.sdp())
		equal(t, "a re-offer's Warning", a.refused(a.request("INVITE", offering("9 101")), 488).get("Warning"), warning)
		r.finish(a, b)
	})
}

// Behind 1:1 NAT, one private address has a port for each side.
func TestEachTrunkIsToldItsListenersAddress(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.config.Listen = append(r.config.Listen, Listener{Addr: r.config.Listen[0].Addr, AdvertiseName: "sbc.example.net"})
		r.core.Listener, r.core.Probe = r.config.Listen[1], slowT1
		r.east.divertProbes()
		a, b := r.start()
		a.server = r.server.Addrs()[0].Addr
		a.target = "sip:1@" + a.server.String()
		inside, outside := a.server.String(), fmt.Sprint("sbc.example.net:", b.server.Port())

		probe := <-r.east.probes
		b.respond(probe, 200)
		equal(t, "the probe's Contact", probe.get("Contact"), "<sip:"+outside+">")
		ping := r.caller(r.east, "")
		ping.target = "sip:" + outside
		ping.request("OPTIONS")
		equal(t, "the Contact in our answer to one", ping.expect("200 OPTIONS").get("Contact"), "<sip:"+outside+">")

		// The callee's Contact leads to another port, for which a way must be found afresh.
		moved := newPeer(t, UDP, r.east.addr.Addr().String(), nil)
		_, invite := ring(a, b, a.sdp())
		b.peer = moved
		ok := pickUp(a, b, invite, b.sdp())
		nearest := func(m *text, routes []string) string { return append(routes, m.get("Contact"))[0] }
		contains(t, nearest(invite, b.routes), outside)
		contains(t, nearest(ok, a.routes), inside)
		req, _ := a.reoffer(b, "UPDATE", a.sdp(), b.sdp())
		contains(t, req.all("Via")[0], outside)
		req, _ = b.reoffer(a, "UPDATE", b.sdp(), a.sdp())
		contains(t, req.all("Via")[0], inside)
		r.finish(a, b)
	})
}

func TestBadShapingIsRefused(t *testing.T) {
	t.Parallel()
	for want, trunk := range map[string]Trunk{
		"no group $1":        {Shaping: Shaping{In: []Rewrite{called(`0`, "$1")}}},
		"regular expression": {Shaping: Shaping{Out: []Rewrite{{}}}},
		"not a host":         {Shaping: Shaping{Domain: "a;b"}},
		"depends on Via":     {Shaping: Shaping{RemoveHeaders: []string{"v"}}},
		"line break":         {Shaping: Shaping{SetHeaders: map[string]string{"X-A": "a\nb"}}},
		"needs a user":       {Register: &Register{}},
		"not one of":         {Listener: Listener{Transport: TCP}},
	} {
		trunk.Name = "core"
		_, err := Listen(Config{Relay: new(mediarelay.Relay), Listen: []Listener{{Addr: netip.AddrPortFrom(newHost(), 0)}}, Trunks: []Trunk{trunk}})
		contains(t, fmt.Sprint(err), `trunk "core"`, want)
	}
}
