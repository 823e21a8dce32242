//go:build linux

package test

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// tonePackets is the length of SIPp's tone. Its echo has one socket for all calls, which holds
// some 250 packets. So that a stall loses none, calls that run together play the tone only once.
const tonePackets = 10

// startSIPp runs SIPp, which exits 0 only if all of its calls succeed. Its control and
// media ports are on an address of its own, as two that look for free ones can collide.
// A busy machine brings repeated messages, which it must put up with as a phone would.
func startSIPp(t *testing.T, name, transport string, addr netip.AddrPort, args ...string) *process {
	t.Helper()
	own := spareHost().addr.String()
	cmd := loopback.command(testenv.Program(t, "sipp"), slices.Concat([]string{
		"-nostdin", "-t", transport[:1] + "1", "-bind_local", "-i", addr.Addr().String(), "-p", strconv.Itoa(int(addr.Port())),
		"-mi", own, "-ci", own, "-default_behaviors", "all,-abortunexp",
	}, args)...)
	cmd.Dir = t.TempDir()
	writeFile(t, cmd.Dir, "tone.ulaw", string(phone.Tone(160*tonePackets)))
	return start(t, name, cmd)
}

func sippCallee(t *testing.T, transport string, args ...string) (*process, netip.AddrPort) {
	t.Helper()
	addr := loopback.freeAddr(t)
	p := startSIPp(t, "the SIPp callee", transport, addr, args...)
	p.awaitBound(transport, addr)
	return p, addr
}

func sippCaller(t *testing.T, transport string, s *sbc, args ...string) *process {
	t.Helper()
	return startSIPp(t, "the SIPp caller", transport, loopback.freeAddr(t), append(args, s.sip.String())...)
}

// talkBySIPp runs a caller whose calls wait for an INFO before they hang up. Each gets
// its cue once one of the SBCs has measured the whole tone in both directions.
func talkBySIPp(t *testing.T, sbcs []*sbc, args ...string) {
	t.Helper()
	addr := loopback.freeAddr(t)
	caller := startSIPp(t, "the SIPp caller", "udp", addr, args...)
	conn, err := loopback.listenUDP(netip.AddrPortFrom(loopback.addr, 0))
	must(t, err)
	defer conn.Close()
	eventually(t, func() error {
		select {
		case <-caller.exited:
			return nil
		default:
		}
		var waiting []*record.Call
		for _, s := range sbcs {
			waiting = append(waiting, s.live()...)
		}
		for _, call := range waiting {
			if len(call.Streams) == 2 && min(call.Streams[0].Measured.PacketsReceived, call.Streams[1].Measured.PacketsReceived) >= tonePackets {
				const cue = "INFO sip:cue SIP/2.0\r\nTo: <sip:cue>\r\nCall-ID: %s\r\nCSeq: 1 INFO\r\n\r\n" // the least that SIPp takes
				_, err := conn.WriteToUDPAddrPort(fmt.Appendf(nil, cue, call.CallID), addr)
				must(t, err)
			}
		}
		return fmt.Errorf("SIPp is still calling: %s", asJSON(waiting))
	})
	caller.succeed()
}

func scenario(t *testing.T, name string) string {
	t.Helper()
	path, err := filepath.Abs(filepath.Join("testdata", name))
	must(t, err)
	return path
}

func TestNextHopCarriesStockSIPpCalls(t *testing.T) {
	t.Parallel()
	callee, addr := sippCallee(t, "udp", "-sn", "uas", "-m", "3")
	s := checked.serve(t, loopback, "--next-hop", addr.String(), "--listen", spareHost().anyPort(), "--http", "")
	sippCaller(t, "udp", s, "-sn", "uac", "-m", "3").succeed()
	callee.succeed()
	for _, call := range s.records(3) {
		checkHungUp(t, call, record.Caller)
	}
}

func TestSIPpCallsWithRTPReachRedis(t *testing.T) {
	t.Parallel()
	const calls = 5
	server := testenv.StartRedis(t)
	callee, addr := sippCallee(t, "udp", "-sn", "uas", "-rtp_echo", "-m", strconv.Itoa(calls))
	s := serveRoute(t, loopback, route{"udp", addr, deepBuffer + "redis: {url: '" + server.URL() + "'}"})
	talkBySIPp(t, []*sbc{s}, "-sf", scenario(t, "uac-rtp.xml"), "-m", strconv.Itoa(calls), s.sip.String())

	local, published := s.records(calls), awaitRecords(t, calls, "--redis", server.URL())
	for _, list := range [][]*record.Call{local, published} {
		slices.SortFunc(list, func(a, b *record.Call) int { return strings.Compare(a.ID, b.ID) })
	}
	if diff := cmp.Diff(local, published); diff != "" {
		t.Errorf("records differ (-local +Redis):\n%s", diff)
	}
	for _, call := range local {
		checkEchoedCall(t, call)
	}
	for _, source := range [][]string{{"--data-dir", s.dataDir}, {"--redis", server.URL()}} {
		checkCallsCommands(t, local[0], source)
	}

	// Stopping first gives the SBC every chance to publish a record again.
	callee.succeed()
	s.stop()
	checkRedisKeys(t, server, local)
}

// checkEchoedCall checks a call whose callee sent every packet back.
func checkEchoedCall(t *testing.T, call *record.Call) {
	t.Helper()
	checkHungUp(t, call, record.Caller)
	for _, from := range []record.Role{record.Caller, record.Callee} {
		stream := streamFrom(t, call, from)
		// G.711 without loss has R = 93.2, which is MOS 4.41 (G.107 annex B).
		if m := stream.Measured; asJSON(stream.Codec) != `"PCMU"` || m.PacketsReceived != tonePackets || m.PacketsLost != 0 ||
			m.MOSLQ == nil || *m.MOSLQ < 4.40 || *m.MOSLQ > 4.42 {
			t.Errorf("want the whole tone in clean PCMU from the %s: %s", from, asJSON(stream))
		}
	}
	if got := call.Legs[0].XR.Injected; !slices.Equal(got, []string{"voip-metrics"}) {
		t.Errorf("the caller was sent %q, want voip-metrics", got)
	}
}

func checkCallsCommands(t *testing.T, call *record.Call, source []string) {
	t.Helper()
	if table := output(t, append([]string{"calls"}, source...)...); strings.Count(table, call.ID) != 1 {
		t.Errorf("calls %s does not list %s once:\n%s", source[0], call.ID, table)
	}
	show := append([]string{"calls", "show", call.ID}, source...)
	if page := output(t, show...); !strings.Contains(page, call.CallID) || !strings.Contains(page, "4.41") {
		t.Errorf("calls show %s lacks the Call-ID or the MOS:\n%s", source[0], page)
	}
	if diff := cmp.Diff(call, decodeRecord(t, output(t, append(show, "--json")...))); diff != "" {
		t.Errorf("calls show --json %s (-listed +shown):\n%s", source[0], diff)
	}
}

// checkRedisKeys reads the documented keys as a consumer would.
func checkRedisKeys(t *testing.T, server *testenv.Redis, calls []*record.Call) {
	t.Helper()
	ctx, client := deadline(t), plainClient(t, server)
	entries, err := client.XRange(ctx, callsStream, "-", "+").Result()
	must(t, err)
	if len(entries) != len(calls) {
		t.Errorf("the stream has %d entries for %d calls", len(entries), len(calls))
	}
	for _, call := range calls {
		text, err := client.Get(ctx, "xrsbc:{0}:call:"+call.ID).Result()
		must(t, err)
		if diff := cmp.Diff(call, decodeRecord(t, text)); diff != "" {
			t.Errorf("record key (-local +Redis):\n%s", diff)
		}
		if !slices.ContainsFunc(entries, func(e redis.XMessage) bool { return e.Values["id"] == call.ID && e.Values["record"] == text }) {
			t.Errorf("the stream lacks %s", call.ID)
		}
		if ids := client.SMembers(ctx, "xrsbc:{0}:callid:"+call.CallID).Val(); !slices.Equal(ids, []string{call.ID}) {
			t.Errorf("Call-ID %s maps to %q, want %s", call.CallID, ids, call.ID)
		}
	}
}
