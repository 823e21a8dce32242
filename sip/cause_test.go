package sip

import (
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestEachFailureNamesItsCause(t *testing.T) {
	t.Parallel()
	const ask = `WWW-Authenticate: Digest realm="core", nonce="n2"`
	withPassword := func(r *rig) { r.core.Username, r.core.Password = "sbc", "wrong" }
	overTLS := func(r *rig) { r.useTransports(UDP, TLS) }
	for name, c := range map[string]struct {
		configure func(*rig)
		callee    func(b *party) // nil if the call does not reach it
		end, want string
	}{
		"no route": {
			func(r *rig) { r.config.Routes[0].Prefix = "9" }, nil,
			"rejected by sbc, 404", `No route from trunk access matches the number "1234".`},
		"wrong password": {
			withPassword, func(b *party) { turnDown(b, challenge(b, b.expect("INVITE"), 401, "wrong"), 401, ask) },
			"rejected by callee, 403", "Trunk core refused the password of user sbc with 401 Because."},
		"403 to a password": {
			withPassword, func(b *party) { turnDown(b, challenge(b, b.expect("INVITE"), 401, "wrong"), 403) },
			"rejected by callee, 403", "Trunk core was sent the password of user sbc and answered 403"},
		"403 alone": {
			withPassword, func(b *party) { turnDown(b, b.expect("INVITE"), 403, `Reason: Q.850;cause=21;text="Barred"`) },
			"rejected by callee, 403", `Trunk core refused the call with 403 Because (Q.850 cause 21, "Barred").`},
		"no credentials": {
			func(*rig) {}, func(b *party) { turnDown(b, b.expect("INVITE"), 401, ask) },
			"rejected by callee, 403", "Trunk core asked for credentials with 401 Because, and has no auth"},
		"unknown digest": {
			withPassword, func(b *party) { turnDown(b, b.expect("INVITE"), 401, ask+", algorithm=UNHEARD-OF") },
			"rejected by callee, 403", "in no form of digest that is supported"},
		"refused connection": {
			func(r *rig) { r.useTransports(UDP, TCP); r.core.Targets[0].Port = testenv.FreePort(r.t) }, nil,
			"rejected by sbc, 503", "failed: the connection was refused."},
		"their certificate": {
			func(r *rig) { overTLS(r); r.core.TLS = testenv.NewAuthority(r.t).Config() }, nil,
			"rejected by sbc, 503", "TLS failed: tls: failed to verify certificate: x509: certificate signed by unknown authority"},
		"our certificate": {
			func(r *rig) { overTLS(r); r.core.TLS = r.core.TLS.Clone(); r.core.TLS.Certificates = nil }, nil,
			"rejected by sbc, 503", "TLS failed: "},
		"DNS": {
			func(r *rig) { r.config.Resolver, r.core.Targets = serveDNS(r.t), []Target{{Host: "gone.test."}} }, nil,
			"rejected by sbc, 503", "No target is up in trunk core (udp://gone.test.: the DNS look-up failed: no such host)."},
		"the caller's SRTP": {
			func(r *rig) { r.access.Media.SRTP = mediarelay.SRTPRequire }, nil,
			"rejected by sbc, 488", "The caller's SDP cannot be used: SRTP is required"},
		"the callee's SRTP": {
			func(r *rig) { r.core.Media.SRTP = mediarelay.SRTPRequire }, func(b *party) {
				invite := b.expect("INVITE")
				b.join(invite)
				b.respond(invite, 200, b.sdp())
				b.receive("ACK")
				b.accept("BYE")
			},
			"rejected by sbc, 488", "The callee's SDP cannot be used: SRTP is required"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, B2BUA)
			c.configure(r)
			a, b := r.start()
			testenv.Eventually(t, "DNS", func() bool { return !strings.Contains(r.status("core").Targets[0].Fault, "not answered yet") })
			a.request("INVITE", a.sdp())
			if c.callee != nil {
				c.callee(b)
			}
			rec := r.ended(c.end)
			contains(t, *rec.End.Detail, c.want)
			lacks(t, *rec.End.Detail, "wrong")
			equal(t, "having a Q.850 cause", rec.End.Q850Cause != nil, strings.Contains(c.want, "Q.850"))
			lacks(t, a.expect(c.end[len(c.end)-3:]+" INVITE").raw, "core")
		})
	}
}

func TestPostDialDelayEndsAtTheFirstProgress(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		const pause = 30 * time.Millisecond
		a, b := r.start()
		began := time.Now()
		_, invite := ring(a, b, a.sdp(), "P-Asserted-Identity: <tel:+33-12>")
		b.respond(invite, 100)
		time.Sleep(pause)
		b.respond(invite, 180)
		a.follow(180)
		rang := time.Since(began)
		time.Sleep(pause)
		pickUp(a, b, invite, b.sdp())
		rec := r.finish(a, b)
		if delay := time.Duration(*rec.PostDialDelayMS) * time.Millisecond; delay < pause || delay > rang {
			t.Errorf("the post-dial delay is %v, want %v to %v", delay, pause, rang)
		}
		if took := time.Duration(rec.Attempts[0].DurationMS) * time.Millisecond; took < 2*pause {
			t.Errorf("the attempt took %v, want at least %v", took, 2*pause)
		}
		equal(t, "the rest", *rec.Asserted+" "+*rec.End.Detail, "+3312 The caller hung up.")
	})
}

func (r *rig) logAt(level slog.Leveler) *testenv.Log {
	log := new(testenv.Log)
	r.config.Logger = slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: level}))
	r.media.Logger = r.config.Logger
	return log
}

func TestDebugLogsMessagesAndDecisions(t *testing.T) {
	r, level := newRig(t, B2BUA), new(slog.LevelVar)
	log := r.logAt(level)
	_, spare := r.addSpare("spare")
	a, b := r.start()
	connect(a, b)
	r.finish(a, b)
	lacks(t, log.String(), "DEBUG")

	level.Set(slog.LevelDebug) // as a reload does
	a = r.caller(r.west, "77:hunter2")
	_, invite := ring(a, b, a.sdp())
	turnDown(b, invite, 503)
	r.answerAt(spare, a)
	contains(t, log.String(),
		fmt.Sprintf(`msg="SIP received" line="INVITE sip:77@%s SIP/2.0" peer=udp://%s call_id=%s cseq="7 INVITE"`, a.server, a.addr, a.callID),
		`msg="SIP sent" line="SIP/2.0 100 Trying"`,
		fmt.Sprintf("from=access dialled=77 trunk=spare target=udp://%s routed=77", spare.addr),
		`detail="Trunk core refused the call with 503 Because."`,
		fmt.Sprintf(`leg=caller channel=rtp source=%s sdp=%[1]s reason="it is the address in the SDP"`, a.rtp))
	lacks(t, log.String(), "hunter2")
}

func TestStrangerIsLoggedOnce(t *testing.T) {
	r := newRig(t, B2BUA)
	r.useTransports(TCP, UDP)
	log := r.logAt(slog.LevelWarn)
	r.start()
	stranger := r.newPeer()
	for _, p := range []*peer{stranger, stranger, r.east} {
		a := r.caller(p, "1")
		a.request("INVITE", a.sdp())
		a.expect("403 INVITE")
	}
	equal(t, "lines", strings.Count(log.String(), "refused a source that is in no trunk"), 2)
	contains(t, log.String(), "source="+stranger.addr.String()+" transport=udp refused=INVITE", "it is a target of trunk core")

	unknown := newPeer(t, TCP, newHost().String(), nil)
	conn, err := unknown.dial(r.party(unknown).server)
	must(t, err)
	defer conn.Close()
	testenv.Eventually(t, "a line about the connection", func() bool { return strings.Contains(log.String(), "transport=tcp refused=connection") })
}

func TestScannerCannotFillTheLog(t *testing.T) {
	t.Parallel()
	s, now, lines := newStrangers(), time.Now(), 0
	host := netip.MustParseAddr("10.0.0.0")
	for range 10_000 { // over 100 s
		now, host = now.Add(10*time.Millisecond), host.Next()
		if s.mayLog(host, now) {
			lines++
		}
	}
	equal(t, "having a line a second after the burst", lines >= 100 && lines <= 100+strangerBurst, true)
	now = now.Add(time.Hour)
	var got []bool
	for _, after := range []time.Duration{0, 59 * time.Second, time.Minute} {
		got = append(got, s.mayLog(host, now.Add(after)))
	}
	equal(t, "one host's lines", fmt.Sprint(got), "[true false true]")
}

func TestRoutingOutlivesARestart(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		_, spare := r.addSpare("spare")
		r.config.Routes[1].Prepend = "9"
		d := r.withDisk()
		a, b := r.start()
		_, invite := ring(a, b, a.sdp(), "P-Asserted-Identity: <tel:+3312>")
		turnDown(b, invite, 503)
		c := r.party(spare)
		invite = c.expect("INVITE")
		c.join(invite)
		pickUp(a, c, invite, c.sdp())
		var before *record.Call
		for before = range r.server.Live(nil) {
			equal(t, "attempts", attemptsOf(before), "core 503, spare 200")
		}

		d.restart(d.kill())
		after := r.finish(a, c)
		routing := func(c *record.Call) []any {
			return []any{*c.Dialled, *c.Routed, *c.Asserted, *c.PostDialDelayMS, c.Attempts, c.Legs[1].Trunk}
		}
		equal(t, "the difference", cmp.Diff(routing(before), routing(after)), "")
	})
}
