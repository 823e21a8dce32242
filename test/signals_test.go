//go:build linux

package test

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// drain sends SIGTERM, and waits until the SBC says that it is not ready.
func (s *station) drain() {
	s.t.Helper()
	s.signal(syscall.SIGTERM)
	s.await(func() error {
		if status, _ := s.get("/readyz"); status != http.StatusServiceUnavailable {
			return fmt.Errorf("/readyz gives %d", status)
		}
		return nil
	})
}

func TestDrainWaitsForRunningCalls(t *testing.T) {
	t.Parallel()
	s := newStation(t).set("shutdown", "drain: 1h").start()
	ctx, bySIP, byNG, proxy := deadline(t), s.call(), s.newConversation(), s.proxyCall("running")
	must(t, proxy.connect(ctx, byNG))
	if status, _ := s.get("/readyz"); status != http.StatusOK {
		t.Errorf("/readyz gives %d before the signal", status)
	}

	s.drain()
	s.checkRefused(503)
	if err := s.proxyCall("new").connect(ctx, s.newConversation()); err == nil || !strings.Contains(err.Error(), "load limit") {
		t.Errorf("a new ng call gave %v, want the load limit", err)
	}
	_, err := proxy.command(ctx, "ping", bencode.Dict{})
	must(t, err)
	if status, _ := s.get("/healthz"); status != http.StatusOK {
		t.Errorf("/healthz gives %d", status)
	}

	must(t, bySIP.caller.Reinvite(ctx, bySIP.callerMedia))
	must(t, bySIP.talk(ctx, 5))
	must(t, bySIP.caller.HangUp(ctx))
	must(t, byNG.talk(ctx, 5))
	must(t, proxy.hangUp(ctx))
	s.succeed()
	s.checkClean(bySIP)
	s.records(3) // with the refused SIP call; the refused ng call is another node's to record
}

func TestStopEndsTheCallsThatAreLeft(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		drain string
		stop  func(*station)
	}{
		"at the deadline": {"1s", func(s *station) {
			asked := time.Now()
			if s.exit(syscall.SIGTERM); time.Since(asked) < time.Second {
				s.t.Error("it stopped before the deadline")
			}
		}},
		"on a second SIGTERM": {"1h", func(s *station) { s.drain(); s.exit(syscall.SIGTERM) }},
		"on SIGINT":           {"1h", func(s *station) { s.exit(syscall.SIGINT) }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newStation(t).set("shutdown", "drain: "+test.drain).start()
			c := s.call()
			must(t, s.proxyCall("by-ng").connect(deadline(t), s.newConversation()))
			test.stop(s)
			awaitEnd(t, c.caller, c.callee)
			for _, call := range s.records(2) {
				if call.End.Reason != record.Shutdown || call.AnsweredAt == nil {
					t.Errorf("want an answered call, ended by shutdown: %s", asJSON(call))
				}
			}
		})
	}
}

// reload sends SIGHUP, and waits until that many reloads have had the result.
func (s *station) reload(result string, count float64) {
	s.t.Helper()
	s.writeConfig()
	s.signal(syscall.SIGHUP)
	s.awaitMetric(fmt.Sprintf("xrsbc_config_reloads_total{result=%q}", result), count)
}

func TestReload(t *testing.T) {
	t.Parallel()
	s := newStation(t).start()
	ctx, running := deadline(t), s.call()
	stopTalking := running.keepTalking(t)

	moved := s.calleeHost.agent(t)
	s.edit(s.callee.Addr().String(), moved.Addr().String()).callee = moved
	s.set("policies", "default: {request: [stat-summary]}").set("media", "timeout: 2h")
	s.reload("applied", 1)
	s.expect(`msg="some changes need a restart" keys=media.timeout\n`)
	checkNewPolicy := func() {
		t.Helper()
		if offer := s.call().callee.RemoteSDP; !strings.Contains(string(offer), "a=rtcp-xr:stat-summary") {
			t.Errorf("a new call does not follow the new policy:\n%s", offer)
		}
	}
	checkNewPolicy()
	reply, err := s.proxyCall("by-ng").command(ctx, "offer", bencode.Dict{"sdp": string(s.newConversation().callerMedia.SDP())})
	if must(t, err); !strings.Contains(reply["sdp"].(string), "a=rtcp-xr:stat-summary") {
		t.Errorf("a new ng call does not follow the new policy:\n%s", reply["sdp"])
	}

	s.edit("stat-summary", "voip-metrics").edit("to: core", "to: cor")
	s.reload("refused", 1)
	s.expect(`level=ERROR msg="reload refused.*xrsbc.yaml:\d+: routes\[0\].to: there is no trunk`)
	s.awaitMetric("xrsbc_config_last_reload_successful", 0)
	s.awaitMetric("xrsbc_config_keys_awaiting_restart", 1)
	checkNewPolicy()

	s.edit("to: cor", "to: core, prefix: '9'").edit("timeout: 2h, ", "")
	s.reload("applied", 2)
	s.awaitMetric("xrsbc_config_last_reload_successful", 1)
	s.awaitMetric("xrsbc_config_keys_awaiting_restart", 0)
	s.checkRefused(404)

	stopTalking()
	must(t, running.caller.HangUp(ctx))
	awaitEnd(t, running.callee)
	s.checkClean(running)
}

func TestReloadReplacesCertificates(t *testing.T) {
	t.Parallel()
	stem := filepath.Join(t.TempDir(), "sbc")
	files, first := fmt.Sprintf("tls: {certificate: %s.crt, key: %[1]s.key}", stem), testenv.WriteCertificate(t, stem)
	s := stationOn(t, loopback, loopback, loopback, loopback)
	s.edit("sip: {listen: [", "sip: {listen: [tls://127.0.0.1:0, ").set("sip", files).set("http", files).start()
	awaitShown := func(trusted *tls.Config) {
		t.Helper()
		for _, listener := range []string{`service=sip address=tls://(\S+)`, `service=http address=https://(\S+)`} {
			s.await(func() error {
				conn, err := (&tls.Dialer{Config: trusted}).DialContext(deadline(t), "tcp", s.expect(listener)[1])
				if err != nil {
					return err
				}
				return conn.Close()
			})
		}
	}
	awaitShown(first)

	second := testenv.WriteCertificate(t, stem)
	s.signal(syscall.SIGHUP)
	awaitShown(second)

	writeFile(t, filepath.Dir(stem), "sbc.key", "half written")
	s.signal(syscall.SIGHUP)
	s.expect(`level=ERROR msg="reload refused.*sip.tls`)
	awaitShown(second)
}

func TestServiceManagerIsNotified(t *testing.T) {
	t.Parallel()
	name := "@" + filepath.Base(filepath.Dir(t.TempDir())) // abstract, as a path may be too long
	manager, err := net.ListenPacket("unixgram", name)
	must(t, err)
	defer manager.Close()
	must(t, manager.SetDeadline(time.Now().Add(patience)))

	s := newStation(t)
	s.launcher = "export NOTIFY_SOCKET=" + name
	s.start().exit(syscall.SIGTERM)
	for _, want := range []string{"READY=1", "STOPPING=1\nEXTEND_TIMEOUT_USEC=60000000"} {
		buffer := make([]byte, 256)
		n, _, err := manager.ReadFrom(buffer)
		if must(t, err); string(buffer[:n]) != want {
			t.Errorf("got %q, want %q", buffer[:n], want)
		}
	}
}
