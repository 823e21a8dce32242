package sip

import (
	"fmt"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// addBackup gives the core trunk a second target, of lower priority.
func (r *rig) addBackup() *peer {
	backup := r.newPeer()
	to := backup.asTarget()
	to.Priority = 10
	r.core.Targets = append(r.core.Targets, to)
	return backup
}

// takeOver has a backup target answer a's INVITE, and then ends the call.
func (r *rig) takeOver(a *party, backup *peer) {
	r.t.Helper()
	b := r.party(backup)
	invite := b.expect("INVITE")
	b.join(invite)
	pickUp(a, b, invite, b.sdp())
	equal(r.t, "the callee", r.finish(a, b).Legs[1].Signalling.Remote, backup.addr.String())
}

func TestFailoverOn503(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		backup := r.addBackup()
		a, b := r.start()
		for _, pause := range []string{"Retry-After:", "Retry-After: 60"} {
			_, invite := ring(a, b, a.sdp())
			b.respond(invite, 183, b.sdp())
			a.expect("183 INVITE")
			b.respond(invite, 503, pause)
			b.expect("ACK")
			r.takeOver(a, backup)
			a = r.caller(r.west, "2")
		}

		// The first target is resting, and the backup's pause is not passed on.
		last := r.party(backup)
		sent, invite := ring(a, last, a.sdp())
		last.respond(invite, 503, "Retry-After: 60")
		equal(t, "Retry-After", a.refused(sent, 503).get("Retry-After"), "")
		r.ended("rejected by callee, 503")
		b.idle()
	})
}

func TestFailoverOnSilence(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		r.config.Timers.Failover = 100 * time.Millisecond
		backup := r.addBackup()
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		r.takeOver(a, backup)

		b.respond(invite, 200, b.sdp()) // it was only slow
		b.receive("ACK")
		b.accept("BYE")
	})
}

func TestFailoverOnTransportError(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.use(r.west, newPeer(t, TCP, newHost().String(), nil))
		r.core.Targets[0].Port = testenv.FreePort(t)
		backup := r.addBackup()
		a, _ := r.start()
		a.request("INVITE", a.sdp())
		r.takeOver(a, backup)
	})
}

func (p *peer) divertProbes() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.probes = make(chan *text, cap(p.inbox))
}

func TestProbing(t *testing.T) {
	r := newRig(t, B2BUA)
	r.core.Probe = 10 * time.Millisecond
	backup := r.addBackup()
	r.east.divertProbes()
	backup.divertProbes()
	a, first := r.start()
	second := r.party(backup)
	// probeUntil answers probes until so many targets are down. One that waits through a call may have timed out.
	probeUntil := func(down float64, status int) {
		answered := map[*party]int{}
		testenv.Eventually(t, fmt.Sprint(down, " targets to be down"), func() bool {
			for p, status := range map[*party]int{first: status, second: 404} {
				if len(p.probes) > 0 {
					p.respond(<-p.probes, status)
					answered[p]++
				}
			}
			return answered[first] > 1 && answered[second] > 1 && r.metric("xrsbc_sip_trunk_targets", "down core") == down
		})
	}
	probeUntil(1, 503)
	connect(a, second)
	r.finish(a, second)

	probeUntil(0, 200)
	a = r.caller(r.west, "2")
	connect(a, first)
	r.finish(a, first)
}

func TestTargetsBySRV(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		backup := r.newPeer()
		r.config.Resolver = serveDNS(t,
			fmt.Sprint("_sip._udp.core.test. 60 SRV 1 0 ", r.east.addr.Port(), " one.core.test."),
			fmt.Sprint("_sip._udp.core.test. 60 SRV 2 0 ", backup.addr.Port(), " two.core.test."),
			fmt.Sprint("one.core.test. 60 A ", r.east.addr.Addr()),
			fmt.Sprint("two.core.test. 60 A ", backup.addr.Addr()))
		r.core.Targets = []Target{{Host: "core.test"}}
		a, b := r.start()
		testenv.Eventually(t, "the look-up", func() bool { return r.metric("xrsbc_sip_trunk_targets", "up core") == 2 })
		_, invite := ring(a, b, a.sdp())
		equal(t, "the Request-URI", invite.uri(), "sip:1234@core.test")
		b.respond(invite, 503)
		r.takeOver(a, backup)
	})
}

func serveDNS(t *testing.T, zone ...string) netip.AddrPort {
	t.Helper()
	conn, started := listenUDP(t, newHost(), 0), make(chan struct{})
	server := &dns.Server{PacketConn: conn, NotifyStartedFunc: func() { close(started) }}
	server.Handler = dns.HandlerFunc(func(w dns.ResponseWriter, query *dns.Msg) {
		reply := new(dns.Msg).SetReply(query)
		reply.Authoritative = true
		for _, line := range zone {
			if rr, _ := dns.NewRR(line); rr.Header().Name == query.Question[0].Name && rr.Header().Rrtype == query.Question[0].Qtype {
				reply.Answer = append(reply.Answer, rr)
			}
		}
		_ = w.WriteMsg(reply)
	})
	go func() { _ = server.ActivateAndServe() }()
	<-started
	t.Cleanup(func() { must(t, server.Shutdown()) })
	return conn.LocalAddr().(*net.UDPAddr).AddrPort()
}

func TestLimits(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		configure func(*rig)
		refusal   string
	}{
		"server":   {func(r *rig) { r.config.Limits.Calls = 1 }, "call_limit"},
		"inbound":  {func(r *rig) { r.access.MaxCalls = 1 }, "call_limit"},
		"outbound": {func(r *rig) { r.core.MaxCalls = 1 }, "call_limit"},
		"rate":     {func(r *rig) { r.core.CallsPerSecond = 0.001 }, "call_rate"},
	} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				c.configure(r)
				a, b := r.start()
				connect(a, b)
				second := r.caller(r.west, "2")
				sent := second.request("INVITE", second.sdp())
				res := second.expect("503 INVITE")
				second.post(sent)
				second.expectAgain(res)
				equal(t, "having Retry-After", res.get("Retry-After") != "", name == "server")
				equal(t, "media lines", len(r.ended("rejected by sbc, 503").Legs[0].Media), 0)
				equal(t, "refusals", r.metric("xrsbc_sip_refusals_total", c.refusal), 1)
				r.finish(a, b)
				if c.refusal == "call_limit" {
					connect(second, b)
					r.finish(second, b)
				}
			})
		})
	}
}

func TestSourceOverItsRateKeepsItsCalls(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.config.Limits.RequestsPerSecond = 0.001
		r.useTransports(TCP, UDP) // a datagram that is read late gets no refusal
		a, b := r.start()
		connect(a, b)
		second := r.caller(r.west, "2")
		equal(t, "Retry-After", second.refused(second.request("INVITE", second.sdp()), 503).get("Retry-After"), "1")
		r.finish(a, b)
	})
}
