//go:build linux

package test

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// A mediaNode is xrsbc with the shipped configuration for use behind a proxy.
type mediaNode struct {
	*sbc
	control string
}

func startMediaNode(t *testing.T, name string, redis *testenv.Redis) mediaNode {
	t.Helper()
	config := strings.Replace(readText(t, "../configs/kamailio-media.yaml"), ":2223", ":0", 1) + deepBuffer + "node: " + name
	config = strings.Replace(config, "\n  address: 127.0.0.1", "\n  forwarder: userspace\n  address: "+spareHost().addr.String(), 1)
	p := start(t, name, checked.command(loopback, "serve", "--config", writeFile(t, t.TempDir(), "xrsbc.yaml", config),
		"--data-dir", t.TempDir(), "--redis", redis.URL(), "--http", "127.0.0.1:0"))
	t.Cleanup(p.stop)
	p.expect(`msg=ready`)
	return mediaNode{&sbc{process: p, host: loopback}, "udp:" + p.expect(`service=ng address=udp://(\S+)`)[1]}
}

type kamailio struct {
	*process
	sip netip.AddrPort
}

// startKamailio runs the shipped configuration. It rings one callee, or two at once. It has one
// worker, as two can swap an ACK and a BYE, or miss cancelling a fork that rings as another answers.
func startKamailio(t *testing.T, nodes string, callees ...netip.AddrPort) kamailio {
	t.Helper()
	args := []string{"-n", "1", "-f", "../configs/kamailio.cfg", "-A", fmt.Sprintf("MEDIA_NODES=%q", nodes)}
	for i, callee := range callees {
		args = append(args, "-A", fmt.Sprintf(`%s="sip:%s"`, []string{"NEXT_HOP", "SECOND_HOP"}[i], callee))
	}
	return runKamailio(t, args...)
}

// runKamailio runs a script that listens on SIP_LISTEN.
func runKamailio(t *testing.T, args ...string) kamailio {
	t.Helper()
	return runKamailioAt(t, loopback, loopback.freeAddr(t), args...)
}

func runKamailioAt(t *testing.T, h host, addr netip.AddrPort, args ...string) kamailio {
	t.Helper()
	cmd := h.command(testenv.Program(t, "kamailio"), append(args, "-DD", "-E", "-Y", t.TempDir(), "-A", "SIP_LISTEN=udp:"+addr.String())...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	p := start(t, "Kamailio", cmd)
	// Its workers outlive a killed parent.
	t.Cleanup(func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) })
	p.awaitBound("udp", addr)
	return kamailio{p, addr}
}

func (k kamailio) call(calls int, steps string, nodes ...*sbc) {
	k.t.Helper()
	talkBySIPp(k.t, nodes, append(sippScenario(k.t, steps), "-m", strconv.Itoa(calls), k.sip.String())...)
}

func echoingCallee(t *testing.T, calls int, steps ...string) (*process, netip.AddrPort) {
	t.Helper()
	return sippCallee(t, "udp", append(sippScenario(t, steps...), "-rtp_echo", "-m", strconv.Itoa(calls))...)
}

var plainCall = callerInvites(1, "voip-metrics") + sippPlay + sippTalk + callerHangsUp(2)

func TestKamailioCalls(t *testing.T) {
	t.Parallel()
	answers := calleeAnswers("winner")
	for name, tt := range map[string]struct {
		caller   string
		callees  []string
		injected []string
	}{
		"plain": {plainCall, []string{answers + calleeHearsBye}, []string{"voip-metrics"}},
		"re-INVITE": {
			callerInvites(1, "voip-metrics") + sippPlay + callerInvites(2, "voip-metrics stat-summary") + sippTalk + callerHangsUp(3),
			[]string{answers + calleeAnswers("") + calleeHearsBye}, []string{"stat-summary", "voip-metrics"},
		},
		"late offer": {
			callerRequest("INVITE", 1, false, "") + sippAnswered + callerRequest("ACK", 1, true, sippSDP("[rtpstream_audio_port]", 1, "a=rtcp-xr:voip-metrics")) +
				sippPlay + sippTalk + callerHangsUp(2),
			[]string{answers + calleeHearsBye}, []string{"voip-metrics"},
		},
		"offer in PRACK": {
			callerOffersInPRACK + sippPlay + sippTalk + callerHangsUp(3),
			[]string{calleeAnswersInPRACK + calleeHearsBye}, []string{"voip-metrics"},
		},
		"forked":    {plainCall, []string{calleeOnlyRings, answers + calleeHearsBye}, []string{"voip-metrics"}},
		"cancelled": {callerCancels, []string{calleeOnlyRings}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var callees []*process
			var addrs []netip.AddrPort
			for _, steps := range tt.callees {
				callee, addr := echoingCallee(t, 1, steps)
				callees, addrs = append(callees, callee), append(addrs, addr)
			}
			redis := testenv.StartRedis(t)
			node := startMediaNode(t, "node", redis)
			k := startKamailio(t, node.control, addrs...)
			k.call(1, tt.caller, node.sbc)
			for _, callee := range callees {
				callee.succeed()
			}
			awaitRecords(t, 1, "--redis", redis.URL())
			node.stop() // which would give a record for any branch that was left
			call := awaitRecords(t, 1, "--redis", redis.URL())[0]
			if call.From != "sip:alice@example.com" || call.To != "sip:1000@example.com" || call.Legs[0].Tag != "a1" {
				t.Errorf("wrong parties: %s", asJSON(call))
			}
			if tt.injected != nil {
				k.checkAnswered(call, tt.injected)
				k.expect(`ended: MOS 4\.4, lowest 4\.4;`)
			} else if want := `{"reason":"cancel","by":"caller","sip_status":487,"detail":"The caller cancelled the call.","q850_cause":null}`; asJSON(call.End) != want {
				t.Errorf("the end is %s, want %s", asJSON(call.End), want)
			}
		})
	}
}

func (k kamailio) checkAnswered(call *record.Call, injected []string) {
	t := k.t
	t.Helper()
	checkHungUp(t, call, record.Caller)
	if !slices.Equal(call.Legs[0].XR.Injected, injected) || call.Legs[1].Tag != "winner" {
		t.Errorf("want a call to the winner in which the caller was sent %q: %s", injected, asJSON(call.Legs))
	}
	for _, from := range []record.Role{record.Caller, record.Callee} {
		if m := streamFrom(t, call, from).Measured; m.PacketsReceived < tonePackets || m.PacketsLost > 0 {
			t.Errorf("want clean audio from the %s: %s", from, asJSON(m))
		}
	}
	// G.711 without loss has MOS 4.41 (G.107 annex B). A short tone that a stall has
	// spread thin counts as silence, and then there is no lowest.
	k.expect(`call ` + regexp.QuoteMeta(call.CallID) + ` ended: MOS 4\.4, lowest (4\.4|<null>); RTP: \S+ bytes, [1-9]\d+ packets`)
}

func TestKamailioSharesCallsBetweenNodes(t *testing.T) {
	t.Parallel()
	const before, after = 20, 10
	shortCall := strings.Replace(plainCall, sippPlay, sippPlayOnce, 1)
	callee, addr := echoingCallee(t, before+after, calleeAnswers("winner"), calleeHearsBye)
	redis := testenv.StartRedis(t)
	one, two := startMediaNode(t, "one", redis), startMediaNode(t, "two", redis)
	k := startKamailio(t, one.control+" "+two.control, addr)
	share := func(total int) map[string]int {
		calls := map[string]int{}
		for _, call := range awaitRecords(t, total, "--redis", redis.URL()) {
			k.checkAnswered(call, []string{"voip-metrics"})
			calls[call.Node]++
		}
		return calls
	}

	k.call(before, shortCall, one.sbc, two.sbc)
	first := share(before)
	if first["one"] == 0 || first["two"] == 0 {
		t.Errorf("the calls were shared %v", first)
	}
	one.stop()
	k.call(after, shortCall, two.sbc)
	if all := share(before + after); all["two"] != first["two"]+after {
		t.Errorf("with one node stopped, the share went from %v to %v", first, all)
	}
	callee.succeed()
}
