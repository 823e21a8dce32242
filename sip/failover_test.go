package sip

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// addSpare puts a trunk after the others in the route, and returns it and its peer.
func (r *rig) addSpare(name string) (*Trunk, *peer) {
	p := r.newPeer()
	r.config.Trunks = append(r.config.Trunks, Trunk{Name: name, Targets: []Target{p.asTarget()}})
	r.config.Routes = append(r.config.Routes, Route{From: "access", To: name, Priority: len(r.config.Routes)})
	return &r.config.Trunks[len(r.config.Trunks)-1], p
}

// turnDown has b refuse an INVITE.
func turnDown(b *party, invite *text, status int, parts ...string) {
	b.t.Helper()
	b.respond(invite, status, parts...)
	b.expect("ACK")
}

// answerAt has a peer answer the INVITE that it gets next, and returns the record of that call.
func (r *rig) answerAt(p *peer, a *party) *record.Call {
	r.t.Helper()
	b := r.party(p)
	invite := b.expect("INVITE")
	b.join(invite)
	pickUp(a, b, invite, b.sdp())
	return r.finish(a, b)
}

// attemptsOf lists a record's attempts, as in "core 503, spare 200". 0 stands for no response.
func attemptsOf(rec *record.Call) string {
	var all []string
	for _, a := range rec.Attempts {
		status := 0
		if a.SIPStatus != nil {
			status = *a.SIPStatus
		}
		all = append(all, fmt.Sprint(a.Trunk, " ", status))
	}
	return strings.Join(all, ", ")
}

func (r *rig) status(trunk string) TrunkStatus {
	for _, t := range r.server.Trunks() {
		if t.Name == trunk {
			return t
		}
	}
	r.t.Fatalf("no status for trunk %s", trunk)
	return TrunkStatus{}
}

func TestStatusesThatMoveOn(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ failover, moves, stays []int }{
		"default": {nil, []int{408, 500, 502, 503, 504}, []int{404, 486, 501, 603}},
		"listed":  {[]int{404}, []int{404}, []int{503}},
		"none":    {[]int{}, nil, []int{503}},
	} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				r.core.Failover = c.failover
				second := r.addBackup()
				_, spare := r.addSpare("spare")
				_, b := r.start()
				for _, status := range c.moves {
					a := r.caller(r.west, "1")
					_, invite := ring(a, b, a.sdp())
					turnDown(b, invite, status)
					turnDown(r.party(second), second.expect("INVITE"), status)
					rec := r.answerAt(spare, a)
					equal(t, "attempts", attemptsOf(rec), fmt.Sprintf("core %d, core %[1]d, spare 200", status))
					equal(t, "the second target", rec.Attempts[1].Target, "udp://"+second.addr.String())
					equal(t, "the callee's trunk", rec.Legs[1].Trunk, "spare")
					equal(t, "a verdict on the first target alone", rec.Attempts[0].Completed, nil)
					equal(t, "completed by the first trunk", *rec.Attempts[1].Completed, false)
					equal(t, "completed by the spare", *rec.Attempts[2].Completed, true)
				}
				for _, status := range c.stays {
					a := r.caller(r.west, "1")
					sent, invite := ring(a, b, a.sdp())
					turnDown(b, invite, status)
					a.refused(sent, status)
					equal(t, "attempts", attemptsOf(r.ended(fmt.Sprint("rejected by callee, ", status))), fmt.Sprint("core ", status))
				}
			})
		})
	}
}

func TestEachTrunkGetsItsOwnOffer(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		elsewhere := newHost()
		r.media.Addresses = append(r.media.Addresses, elsewhere)
		r.core.Media.SRTP, r.core.Media.Codecs = mediarelay.SRTPOffer, []string{"PCMU"}
		r.core.Username, r.core.Password = "sbc", "secret"
		trunk, spare := r.addSpare("spare")
		trunk.Media.Address, r.config.Routes[1].Prepend = elsewhere, "9"
		a, b := r.start()

		_, invite := ring(a, b, strings.Replace(a.sdp(), "RTP/AVP 0", "RTP/AVP 0 8", 1))
		contains(t, invite.body, "a=crypto", "RTP/AVP 0\r\n")
		invite = challenge(b, invite, 407, "secret")
		b.respond(invite, 183, b.sdp())
		early := a.follow(183)
		talk(a.endpoint, b.endpoint)
		id := r.server.calls.All()[0]
		var before *record.Call
		id.Run(func() { before = id.Snapshot() })
		turnDown(b, invite, 503)

		c := r.party(spare)
		invite = c.expect("INVITE")
		c.join(invite)
		lacks(t, invite.raw, "a=crypto", "Authorization")
		contains(t, invite.raw, "sip:91234@", "RTP/AVP 0 8")
		equal(t, "the media address", mediaAt(invite, 0).Addr(), elsewhere)
		equal(t, "the caller's port", mediaAt(pickUp(a, c, invite, c.sdp()), 0), mediaAt(early, 0))
		equal(t, "calls on each trunk", [2]int{r.status("core").Calls, r.status("spare").Calls}, [2]int{0, 1})
		stale := b.speak()

		// The new trunk may send requests, which the first may not.
		c.reoffer(a, "INVITE", c.sdp(), a.sdp())
		rec := r.finish(a, c)
		a.missed(stale)
		equal(t, "the record", fmt.Sprint(rec.ID, rec.StartedAt), fmt.Sprint(before.ID, before.StartedAt))
		equal(t, "attempts", attemptsOf(rec), "core 407, core 503, spare 200")
		equal(t, "numbers", *rec.Dialled+" "+*rec.Routed, "1234 91234")
		equal(t, "the first trunk's stream", stream(rec, b.endpoint), nil)
	})
}

func TestSilenceAfterTryingMovesOn(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		_, spare := r.addSpare("spare")
		a, b := r.start()
		const failover, postDial = 8 * slowT1, 24 * slowT1
		// trying returns once the server has read a 100, which it shows in no other way.
		trying := func(b *party, invite *text) {
			b.respond(invite, 100)
			ping := r.caller(b.peer, "1")
			ping.target = "sip:" + ping.server.String()
			ping.request("OPTIONS")
			ping.expect("200 OPTIONS")
		}
		_, invite := ring(a, b, a.sdp())
		trying(b, invite)
		r.skip(2 * failover)
		trying(b, invite) // a repeat gains no time
		r.party(spare).idle()
		r.skip(postDial - 2*failover)
		b.respond(b.expect("CANCEL"), 200)
		turnDown(b, invite, 487)

		// The last trunk is waited for.
		c := r.party(spare)
		invite = c.expect("INVITE")
		c.join(invite)
		trying(c, invite)
		r.skip(2 * postDial)
		pickUp(a, c, invite, c.sdp())
		rec := r.finish(a, c)
		equal(t, "attempts", attemptsOf(rec), "core 0, spare 200")
		contains(t, *rec.Attempts[0].Detail, "no response after 100 Trying")
		equal(t, "the slow target's being up", r.status("core").Targets[0].Up, true)

		// So is one that rings.
		a = r.caller(r.west, "2")
		_, invite = ring(a, b, a.sdp())
		b.respond(invite, 100)
		b.respond(invite, 180)
		a.follow(180)
		r.skip(2 * postDial)
		pickUp(a, b, invite, b.sdp())
		r.finish(a, b)
	})
}

func TestDeadTrunkIsPassedOver(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.core.Username, r.core.Password = "sbc", "secret"
		_, spare := r.addSpare("spare")
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		r.skip(8 * slowT1)
		equal(t, "attempts", attemptsOf(r.answerAt(spare, a)), "core 0, spare 200")
		equal(t, "the target", r.status("core").Targets[0], TargetStatus{"udp://" + b.addr.String(), false, "no response came in time"})

		a = r.caller(r.west, "2")
		a.request("INVITE", a.sdp())
		equal(t, "attempts", attemptsOf(r.answerAt(spare, a)), "spare 200")

		// A late answer is ended with its own trunk's credentials, and shows that it lives.
		b.respond(invite, 200, b.sdp())
		b.receive("ACK")
		b.respond(challenge(b, b.receive("BYE"), 407, "secret"), 200)
		equal(t, "being up", r.status("core").Targets[0].Up, true)
	})
}

func TestOnlyTrunkIsDead(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.east.divertProbes()
		a, b := r.start()
		sent, _ := ring(a, b, a.sdp())
		r.skip(transactionTimeout)
		a.refused(sent, 408)
		r.ended("timeout by sbc, 408")

		a = r.caller(r.west, "2")
		equal(t, "Retry-After", a.refused(a.request("INVITE", a.sdp()), 503).get("Retry-After"), "")
		rec := r.ended("rejected by sbc, 503")
		equal(t, "the detail", *rec.End.Detail, "No target is up in trunk core (udp://"+b.addr.String()+": no response came in time).")
		equal(t, "attempts", attemptsOf(rec), "")

		// The refused call has the target asked, so that it need not wait out its 30 s.
		b.respond(<-b.probes, 200)
		testenv.Eventually(t, "the target to be up", func() bool { return r.status("core").Targets[0].Up })
		a = r.caller(r.west, "3")
		connect(a, b)
		r.finish(a, b)
	})
}

func TestFullTrunkIsPassedOver(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		trunk, spare := r.addSpare("spare")
		r.core.MaxCalls, trunk.MaxCalls = 1, 1
		a, b := r.start()
		c, d, e := r.caller(r.west, "2"), r.party(spare), r.caller(r.west, "3")
		connect(a, b)
		connect(c, d)
		equal(t, "Retry-After", e.refused(e.request("INVITE", e.sdp()), 503).get("Retry-After"), "")
		rec := r.ended("rejected by sbc, 503")
		equal(t, "the detail", *rec.End.Detail, "Trunk core is at its limit of calls in progress (limits.calls: 1).")
		r.finish(a, b)

		// With the spare full, a slow trunk is not given up, and its refusal stands.
		e = r.caller(r.west, "4")
		sent, invite := ring(e, b, e.sdp())
		r.skip(8 * slowT1)
		turnDown(b, invite, 502)
		e.refused(sent, 502)
		equal(t, "the callee's trunk", r.ended("rejected by callee, 502").Legs[1].Trunk, "core")
		r.finish(c, d)
	})
}

func TestTrunkThatCannotTakeTheOfferIsPassedOver(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		unfit, _ := r.addSpare("unfit")
		last, spare := r.addSpare("spare")
		unfit.Media.Codecs, last.Media.Codecs = []string{"G729"}, []string{"PCMU"}
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		turnDown(b, invite, 500)
		equal(t, "attempts", attemptsOf(r.answerAt(spare, a)), "core 500, spare 200")

		// If none can, the record is of the trunk that was tried.
		a = r.caller(r.west, "2")
		a.format = 8
		sent, invite := ring(a, b, a.sdp())
		turnDown(b, invite, 500)
		a.refused(sent, 500)
		leg := r.ended("rejected by callee, 500").Legs[1]
		equal(t, "the callee's leg", leg.Trunk+" "+*leg.Media[0].Local, "core "+mediaAt(invite, 0).String())
	})
}

func TestCancelStopsFailover(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		_, spare := r.addSpare("spare")
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp())
		a.sibling("CANCEL", sent, `Reason: Q.850;cause=16`)
		a.expect("200 CANCEL")
		a.refused(sent, 487)
		rec := r.ended("cancel by caller, 487")
		equal(t, "the end", fmt.Sprint(*rec.End.Detail, *rec.End.Q850Cause, rec.PostDialDelayMS), "The caller cancelled the call (Q.850 cause 16).16 <nil>")
		equal(t, "attempts", attemptsOf(rec), "core 0")
		turnDown(b, invite, 503)
		r.party(spare).idle()
	})
}

func TestSIPSStaysOnTLSInEveryTrunk(t *testing.T) {
	r := newRig(t, Proxy)
	r.useTransports(TLS, TLS)
	r.config.Listen = append(r.config.Listen, Listener{Addr: netip.AddrPortFrom(r.host, 0)})
	r.addSpare("plain")
	a, b := r.start()
	a.target = "sips:1234@example.test"
	sent, invite := ring(a, b, a.sdp())
	turnDown(b, invite, 503)
	a.refused(sent, 503)
	equal(t, "attempts", attemptsOf(r.ended("rejected by callee, 503")), "core 503")
}

func TestTrunkThatCompletesTooFewCallsIsDemoted(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		changes := make(chan Demotion, 8)
		r.config.OnDemotion = func(d Demotion) { changes <- d }
		r.core.Demote = Demote{CompletionPercent: 60, Calls: 2, TrialPercent: 50}
		_, spare := r.addSpare("spare")
		_, core := r.start()
		other := r.party(spare)
		// call expects a call at each party in turn. All but the last say 503.
		call := func(last int, parties ...*party) {
			t.Helper()
			a := r.caller(r.west, "1")
			sent := a.request("INVITE", a.sdp())
			for _, b := range parties[:len(parties)-1] {
				turnDown(b, b.expect("INVITE"), 503)
			}
			b := parties[len(parties)-1]
			turnDown(b, b.expect("INVITE"), last)
			a.refused(sent, last)
			r.ended(fmt.Sprint("rejected by callee, ", last))
		}
		changed := func(want string) {
			t.Helper()
			equal(t, "changes", len(changes), 1)
			d := <-changes
			equal(t, "the change", fmt.Sprint(d.Trunk, " ", d.Demoted, " ", d.Metric, " ", d.Value, d.Calls), want)
		}
		for _, status := range []int{486, 404, 488, 488, 403} { // the callee's, and the caller's fault
			call(status, core)
		}
		equal(t, "changes", len(changes), 0)
		call(486, core, other)
		changed("core true completion_percent 50 2")

		must(t, r.server.Reload(r.config))
		equal(t, "the demotion after a reload", time.Since(r.status("core").Demotion.Time) < time.Hour, true)
		call(486, other, core) // last, but not out
		call(486, core)        // its share
		changed("core false completion_percent 100 2")

		call(486, core, other)
		call(486, core, other)
		changed("core true completion_percent 0 2")
		r.core.Demote = Demote{}
		must(t, r.server.Reload(r.config))
		changed("core false completion_percent 0 0")
		call(486, core)
	})
}
