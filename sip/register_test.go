package sip

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// withAccount has the rig register with its trunk "core", which may then call "access".
func (r *rig) withAccount() {
	r.core.Username, r.core.Password, r.core.Register = "sbc", "secret", &Register{Expires: time.Hour}
	r.access.Targets = []Target{r.west.asTarget()}
	r.config.Routes = append(r.config.Routes, Route{From: "core", To: "access"})
}

// awaitRegistration waits until that of "core" is as wanted, by when its timers run.
func (r *rig) awaitRegistration(state, detail string) (now Registration) {
	r.t.Helper()
	testenv.Eventually(r.t, "the registration to be "+state+" with "+detail, func() bool {
		now = *r.server.Trunks()[1].Registration
		return now.State == state && strings.Contains(now.Detail, detail) && (detail == "") == (now.Detail == "")
	})
	equal(r.t, "the metric", r.metric("xrsbc_sip_trunk_registered", "core") == 1, state == "registered")
	return now
}

// grant accepts a REGISTER for so long, and waits until the server knows.
func (r *rig) grant(registrar *party, req *text, expires time.Duration) {
	r.t.Helper()
	before := r.server.Trunks()[1].Registration.Expires
	registrar.respond(req, 200, fmt.Sprintf("Contact: <sip:sbc@other.invalid>;expires=1, %s;expires=%.0f", req.get("Contact"), expires.Seconds()))
	testenv.Eventually(r.t, "the grant", func() bool { return r.awaitRegistration("registered", "").Expires != before })
}

// nextRegister passes over keep-alives.
func nextRegister(registrar *party) *text {
	registrar.t.Helper()
	for {
		if m := registrar.next(); m.kind() != "" {
			equal(registrar.t, "the request", m.kind(), "REGISTER")
			return m
		}
	}
}

func TestRegistrationIsKept(t *testing.T) {
	r := newRig(t, B2BUA)
	r.withAccount()
	r.core.Shaping = Shaping{Domain: "provider.example", SetHeaders: map[string]string{"X-Account": "7"}}
	_, b := r.start()
	first := b.expect("REGISTER")
	contains(t, first.raw, "REGISTER sip:provider.example ", "To: <sip:sbc@provider.example>", "From: <sip:sbc@provider.example>;tag=",
		"Contact: <sip:sbc@"+b.server.String()+";line=", "Expires: 3600", "X-Account: 7")
	r.awaitRegistration("registering", "")

	b.respond(first, 423, "Min-Expires: 7200")
	longer := b.expect("REGISTER")
	equal(t, "Expires after a 423", longer.get("Expires"), "7200")
	signed := challenge(b, longer, 401, "secret")
	r.grant(b, signed, 100*time.Minute)
	status := r.awaitRegistration("registered", "")
	equal(t, "the target", status.Target, "udp://"+r.east.addr.String())
	equal(t, "the time left", time.Until(status.Expires).Round(10*time.Minute), 100*time.Minute)

	r.skip(40 * time.Minute)
	equal(t, "the keep-alive", b.next().raw, "\r\n\r\n")
	b.idle()
	r.skip(10 * time.Minute)
	refresh := nextRegister(b)
	equal(t, "the refresh", fmt.Sprint(refresh.get("Call-ID"), refresh.cseq(), refresh.get("Contact"), refresh.get("Expires")),
		fmt.Sprint(first.get("Call-ID"), signed.cseq()+1, first.get("Contact"), "7200"))

	// A refresh that fails leaves the binding until it lapses.
	b.respond(refresh, 503, "Retry-After: 3500")
	equal(t, "the pause", time.Until(r.awaitRegistration("registered", "503").Retry) > 50*time.Minute, true)
	r.skip(50 * time.Minute)
	r.awaitRegistration("failed", "503")
	b.idle()
	r.skip(10 * time.Minute)
	r.grant(b, nextRegister(b), time.Hour)
}

func TestRefusedRegistrationBacksOff(t *testing.T) {
	r := newRig(t, B2BUA)
	r.withAccount()
	_, b := r.start()
	for _, minutes := range []int{2, 4, 8, 16, 30, 30} {
		longest := time.Duration(minutes) * time.Minute
		before, sent := r.server.Trunks()[1].Registration.Retry, time.Now()
		b.respond(challenge(b, b.expect("REGISTER"), 401, "secret"), 401, `WWW-Authenticate: Digest realm="core", nonce="n2"`)
		var retry time.Time
		testenv.Eventually(t, "the next failure", func() bool {
			retry = r.awaitRegistration("failed", "refused the password of user sbc").Retry
			return retry != before
		})
		if retry.Sub(sent) < longest/2 || time.Until(retry) > longest {
			t.Errorf("the pause is %v, want the upper half of %v", time.Until(retry), longest)
		}
		b.idle()
		r.skip(longest)
	}
	b.respond(b.expect("REGISTER"), 404)
	r.awaitRegistration("failed", "refused to register sip:sbc@"+r.east.addr.Addr().String()+" with 404")

	// A reload does not wait for the pause.
	r.core.Password = "better"
	must(t, r.server.Reload(r.config))
	r.grant(b, challenge(b, b.expect("REGISTER"), 407, "better"), time.Hour)
}

func TestRegistrarsThatCannotBeSatisfied(t *testing.T) {
	r := newRig(t, B2BUA)
	r.withAccount()
	_, b := r.start()
	b.respond(b.expect("REGISTER"), 423, "Min-Expires: 4000")
	b.respond(b.expect("REGISTER"), 423, "Min-Expires: 5000")
	r.awaitRegistration("failed", "423")
	r.skip(2 * time.Minute)
	b.respond(b.expect("REGISTER"), 200, "Expires: 0")
	r.awaitRegistration("failed", "for 0 seconds")
}

// twoRegistrars starts a rig whose provider has a backup target.
func twoRegistrars(t *testing.T) (r *rig, caller, first, backup *party) {
	r = newRig(t, B2BUA)
	r.withAccount()
	second := r.newPeer()
	r.core.Targets = append(r.core.Targets, second.asTarget())
	r.core.Targets[1].Priority = 1
	caller, first = r.start()
	return r, caller, first, r.party(second)
}

func TestRegistrationFailsOverAndCallsFollowIt(t *testing.T) {
	r, a, first, b := twoRegistrars(t)
	first.respond(first.expect("REGISTER"), 500)
	r.grant(b, b.expect("REGISTER"), time.Hour)
	connect(a, b)
	r.finish(a, b)

	r.skip(30 * time.Minute)
	nextRegister(b) // which it leaves unanswered
	first.idle()
	testenv.Eventually(t, "a REGISTER at the other target", func() bool {
		r.skip(slowT1)
		return len(first.inbox) > 0
	})
	r.grant(first, first.expect("REGISTER"), time.Hour)
	equal(t, "the target", r.awaitRegistration("registered", "").Target, "udp://"+r.east.addr.String())
}

func TestRegistrationFollowsABrokenConnection(t *testing.T) {
	r := newRig(t, B2BUA)
	r.useTransports(UDP, TCP)
	r.withAccount()
	_, b := r.start()
	req := b.expect("REGISTER")
	contains(t, req.get("Contact"), ";transport=tcp")
	r.grant(b, req, time.Hour)
	r.skip(time.Minute)
	b.idle()
	b.disconnect()
	testenv.Eventually(t, "the connection to go", func() bool { return r.metric("xrsbc_sip_connections", "") == 0 })
	r.skip(time.Minute)
	r.grant(b, b.expect("REGISTER"), time.Hour)
}

func TestProvidersCallsAreTaken(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		// Only its name leads to the provider, and the trunk "access" would take any call from loopback.
		r.east = newPeer(t, UDP, "127.0.0.1", nil)
		r.core.Targets = []Target{{Host: "localhost", Port: r.east.addr.Port()}}
		r.access.Sources[0].Prefix, _ = r.host.Prefix(8)
		r.withAccount()
		r.core.Shaping.In = []Rewrite{called(`^44`, "+44")}
		other := *r.core
		other.Name, other.Register = "other", &Register{User: "second"}
		r.config.Trunks = append(r.config.Trunks, other)
		r.config.Routes = append(r.config.Routes, Route{From: "other", To: "access"})
		_, registrar := r.start()
		contacts := map[string]string{}
		for range 2 {
			req := registrar.expect("REGISTER")
			registrar.respond(req, 200)
			contacts[req.get("To")] = inBrackets(req.get("Contact"))
		}
		ours, second := contacts["<sip:sbc@localhost>"], contacts["<sip:second@localhost>"]
		gateway := newPeer(t, UDP, "127.0.0.1", nil)
		for _, tc := range []struct{ uri, to, trunk string }{
			{ours, "441632960001", "core"},
			{second, "441632960001", "other"},
			{"sip:second@nat.invalid:1024", "441632960001", "other"},
			{strings.Replace(second, "second", "441632960001", 1), "5", "other"},
		} {
			a, b := r.caller(gateway, tc.to), r.party(r.west)
			a.target = tc.uri
			invite, _ := connect(a, b)
			equal(t, "the Request-URI", invite.uri(), "sip:+441632960001@"+r.west.addr.String())
			rec := r.finish(a, b)
			equal(t, "the trunk and number of "+tc.uri, rec.Legs[0].Trunk+" "+*rec.Dialled, tc.trunk+" 441632960001")
		}
		ping := r.caller(gateway, "sbc")
		ping.target = ours
		ping.request("OPTIONS")
		ping.expect("200 OPTIONS")
	})
}

func TestOurContactLetsNoStrangerIn(t *testing.T) {
	r := newRig(t, B2BUA)
	r.withAccount()
	_, b := r.start()
	req := b.expect("REGISTER")
	r.grant(b, req, time.Hour)
	stranger := r.caller(r.newPeer(), "1")
	stranger.target = inBrackets(req.get("Contact"))
	stranger.refused(stranger.request("INVITE", stranger.sdp()), 403)
}

func TestTrunkWhoseRegistrationHasFailedGoesLast(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.withAccount()
		_, spare := r.addSpare("spare")
		a, b := r.start()
		b.respond(b.expect("REGISTER"), 403)
		r.awaitRegistration("failed", "403")
		backup := r.party(spare)
		_, invite := ring(a, backup, a.sdp())
		turnDown(backup, invite, 503)
		equal(t, "the attempts", attemptsOf(r.answerAt(r.east, a)), "spare 503, core 200")

		must(t, r.server.Reload(r.config))
		r.grant(b, nextRegister(b), time.Hour)
		a = r.caller(r.west, "1")
		a.request("INVITE", a.sdp())
		equal(t, "the attempts once it has registered", attemptsOf(r.answerAt(r.east, a)), "core 200")
	})
}

func TestRegistrationThroughReloadsAndStops(t *testing.T) {
	r := newRig(t, B2BUA)
	r.withAccount()
	d := r.withDisk()
	_, b := r.start()
	expect := func(user, expires string) *text {
		t.Helper()
		req := nextRegister(b)
		contains(t, req.raw, "To: <sip:"+user+"@", "Expires: "+expires+"\r\n")
		return req
	}
	reload := func(register *Register) {
		r.core.Register = register
		must(t, r.server.Reload(r.config))
	}
	r.grant(b, expect("sbc", "3600"), time.Hour)
	reload(&Register{})
	r.awaitRegistration("registered", "")
	r.grant(b, expect("sbc", "600"), 10*time.Minute)

	reload(&Register{User: "new"})
	b.respond(expect("sbc", "0"), 200)
	r.grant(b, expect("new", "600"), 10*time.Minute)
	reload(nil)
	b.respond(expect("new", "0"), 200)
	equal(t, "the registration", r.server.Trunks()[1].Registration, nil)
	reload(&Register{})
	before := expect("sbc", "600")
	r.grant(b, before, 10*time.Minute)

	must(t, r.server.Suspend(t.Context()))
	d.restart(nil)
	after := expect("sbc", "600")
	equal(t, "the Contact after an upgrade", after.get("Contact"), before.get("Contact"))
	r.grant(b, after, 10*time.Minute)

	stopped := make(chan error)
	go func() { stopped <- r.server.Shutdown(t.Context()) }()
	removal := challenge(b, expect("sbc", "0"), 401, "secret")
	equal(t, "the Contact to remove", removal.get("Contact"), after.get("Contact"))
	b.respond(removal, 200)
	must(t, <-stopped)
}

func TestAccountsWithOneProviderShareItsSources(t *testing.T) {
	r := newRig(t, B2BUA)
	r.withAccount()
	gateway, other := r.newPeer(), *r.core
	r.core.Sources = []Source{hostOf(gateway)}
	other.Name, other.Register = "other", &Register{User: "second"}
	r.config.Trunks = append(r.config.Trunks, other)
	r.config.Routes = append(r.config.Routes, Route{From: "other", To: "access"})
	r.start()
	a, b := r.caller(gateway, "second"), r.party(r.west)
	_, invite := ring(a, b, a.sdp(), "Supported: 100rel", "P-Called-Party-ID: <tel:+441632960002>")
	contains(t, invite.uri(), "sip:+441632960002@")
	b.respond(invite, 180, "Require: 100rel", "RSeq: 1")
	prack(a, b, invite, a.follow(180))
	pickUp(a, b, invite, b.sdp())
	equal(t, "the trunk", r.finish(a, b).Legs[0].Trunk, "other")
}

func TestRegistrationLeavesARegistrarThatIsDown(t *testing.T) {
	r, a, first, b := twoRegistrars(t)
	r.grant(first, first.expect("REGISTER"), time.Hour)
	_, invite := ring(a, first, a.sdp())
	first.respond(invite, 503, "Retry-After: 3600")
	invite = b.expect("INVITE")
	b.join(invite)
	pickUp(a, b, invite, b.sdp())
	r.finish(a, b)
	r.skip(time.Minute)
	r.grant(b, b.expect("REGISTER"), time.Hour)
}

func TestRegistrationThatCrossesAReloadIsRemoved(t *testing.T) {
	r := newRig(t, B2BUA)
	r.withAccount()
	_, b := r.start()
	req := b.expect("REGISTER")
	r.core.Register = nil
	must(t, r.server.Reload(r.config))
	b.respond(req, 200)
	removal := b.expect("REGISTER")
	equal(t, "the removal", removal.get("Contact")+removal.get("Expires"), req.get("Contact")+"0")
	b.respond(removal, 200)
}
