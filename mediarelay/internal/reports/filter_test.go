package reports

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

func deny(list string) func(*sdpxr.Policy) {
	return func(p *sdpxr.Policy) { p.Deny = tokens(list) }
}

func allow(list string) func(*sdpxr.Policy) {
	return func(p *sdpxr.Policy) { p.Allow = tokens(list) }
}

func TestWhatCrosses(t *testing.T) {
	violation := func(token, rule string, enforced bool) []record.Violation {
		return []record.Violation{{Token: token, Rule: rule, In: "rtcp", Count: 1, Enforced: enforced}}
	}
	for _, tc := range []struct {
		name string
		setup
		// Y sends send, of which X should get want.
		send, want [][]byte
		stripped   []string
		violations []record.Violation
	}{
		{
			name: "listed passes, unlisted does not", setup: setup{x: "a=rtcp-xr:voip-metrics"},
			send: [][]byte{statSummary, voipMetrics}, want: [][]byte{voipMetrics}, stripped: []string{"stat-summary"},
		},
		{
			name: "empty attribute", setup: setup{x: "a=rtcp-xr"},
			send: [][]byte{statSummary, unknown}, stripped: []string{"block-200", "stat-summary"},
		},
		{
			name: "no attribute: unasked passes, what only the relay asked for does not",
			send: [][]byte{statSummary, voipMetrics, unknown}, want: [][]byte{statSummary, unknown},
			stripped: []string{"voip-metrics"},
		},
		{
			name:  "unsolicited makes it owed",
			setup: setup{xPolicy: func(p *sdpxr.Policy) { p.Unsolicited = tokens("voip-metrics") }},
			send:  [][]byte{voipMetrics}, want: [][]byte{voipMetrics},
		},
		{
			name: "the sender's trunk denies", setup: setup{x: "a=rtcp-xr:voip-metrics", yPolicy: deny("voip-metrics")},
			send: [][]byte{voipMetrics}, stripped: []string{"voip-metrics"}, violations: violation("voip-metrics", "deny", true),
		},
		{
			name: "the receiver's trunk denies", setup: setup{xPolicy: deny("stat-summary")},
			send: [][]byte{statSummary}, stripped: []string{"stat-summary"},
		},
		{
			name:  "monitor only records",
			setup: setup{yPolicy: func(p *sdpxr.Policy) { p.Allow, p.Monitor = tokens("delay"), true }},
			send:  [][]byte{statSummary}, want: [][]byte{statSummary}, violations: violation("stat-summary", "allow", false),
		},
		{
			name: "unknown type and an unknown token", setup: setup{x: "a=rtcp-xr:x-vendor"},
			send: [][]byte{unknown}, want: [][]byte{unknown},
		},
		{
			name: "unknown type and an allow list", setup: setup{xPolicy: allow("voip-metrics")},
			send: [][]byte{unknown}, stripped: []string{"block-200"},
		},
		{
			name:  "block 14 stays with its block, even under an allow list",
			setup: setup{x: "a=rtcp-xr:delay", yPolicy: allow("delay")},
			send:  [][]byte{measurementInfo, delay}, want: [][]byte{measurementInfo, delay},
		},
		{
			name: "block 14 goes with its block", setup: setup{xPolicy: deny("delay")},
			send: [][]byte{measurementInfo, delay, statSummary}, want: [][]byte{statSummary}, stripped: []string{"delay"},
		},
		{
			name: "block 18 takes its discard counts along", setup: setup{x: "a=rtcp-xr:burst-gap-discard-stat"},
			send: [][]byte{measurementInfo, discardSummary, earlyDiscards, lateDiscards},
			want: [][]byte{measurementInfo, discardSummary, earlyDiscards, lateDiscards},
		},
		{
			name:  "inject always replaces the far end's",
			setup: setup{x: "a=rtcp-xr:voip-metrics", xPolicy: func(p *sdpxr.Policy) { p.Inject = sdpxr.InjectAlways }},
			send:  [][]byte{voipMetrics}, stripped: []string{"voip-metrics"},
		},
		{
			name: "block 4 goes to a peer that will answer", setup: setup{x: "a=rtcp-xr:rcvr-rtt=all"},
			send: [][]byte{referenceTime}, want: [][]byte{referenceTime},
		},
		{name: "block 4 is otherwise the relay's to answer", send: [][]byte{referenceTime}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r := newRig(t, tc.setup)
			r.run(time.Second)
			if got, want := r.relay(y, report(y, tc.send...)), report(y, tc.want...); !bytes.Equal(got, want) {
				t.Errorf("X got blocks %v, want %v", types(got), types(want))
			}
			leg := r.record().Legs[y].XR
			if diff := cmp.Diff(tc.stripped, leg.Stripped, cmpopts.EquateEmpty()); diff != "" {
				t.Errorf("stripped: %s", diff)
			}
			if diff := cmp.Diff(tc.violations, leg.Violations, cmpopts.EquateEmpty()); diff != "" {
				t.Errorf("violations: %s", diff)
			}
		})
	}
}

func TestARemovedBlockIsStillRecorded(t *testing.T) {
	r := newRig(t, setup{})
	r.run(time.Second)
	claim := slices.Clone(voipMetrics)
	claim[26] = 41 // MOS-LQ
	r.relay(y, report(y, claim))
	rec := r.record()
	if got := rec.Streams[0].Reported["voip-metrics"]["mos_lq"]; got != 4.1 {
		t.Errorf("reported MOS-LQ = %v, want 4.1", got)
	}
	if got := rec.Legs[y].XR.Received; !slices.Equal(got, []string{"voip-metrics"}) {
		t.Errorf("received = %v", got)
	}
}

func TestUntouchedDatagramKeepsPaddingAndReservedBits(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics"})
	datagram := slices.Concat(report(y), []byte{0xA5, 207, 0, 11}, words(ssrcs[y]), voipMetrics, words(4))
	if got := r.relay(y, datagram); !bytes.Equal(got, datagram) {
		t.Errorf("got %x, want %x", got, datagram)
	}
}

func TestOnlyTheMalformedPieceIsDropped(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics stat-summary"})
	datagram := append(report(y, block(6, 0, 2), voipMetrics), 0, 0, 0, 0)
	if got, want := r.relay(y, datagram), report(y, voipMetrics); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
	if got := testutil.ToFloat64(r.counters.malformed); got != 2 {
		t.Errorf("counted %v malformed pieces, want 2", got)
	}
}

func TestEncryptedRTCPIsLeftAlone(t *testing.T) {
	srtcp := slices.Concat(report(y)[:8], words(0x17E4A9C2, 0x80000001), make([]byte, 10))
	for name, tc := range map[string]struct {
		setup
		datagram []byte
	}{
		"by the profile":  {setup{x: "a=rtcp-xr:stat-summary", profile: "RTP/SAVP"}, report(y, voipMetrics)},
		"without any SDP": {setup{x: "a=rtcp-xr:stat-summary"}, srtcp},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, tc.setup)
			if got := r.relay(y, tc.datagram); !bytes.Equal(got, tc.datagram) {
				t.Errorf("got %x, want %x", got, tc.datagram)
			}
			r.run(10 * time.Second)
			r.line.SendLast(r.now, r)
			rec := r.record()
			if len(r.sent[x]) != 0 || rec.Legs[x].XR.NotInjected == nil {
				t.Errorf("%d reports were injected, and the reason for none is %v", len(r.sent[x]), rec.Legs[x].XR.NotInjected)
			}
			if got := rec.Streams[0].Measured.PacketsReceived; got != 500 {
				t.Errorf("measured %d packets, want 500", got)
			}
		})
	}
}

func FuzzRelay(f *testing.F) {
	f.Add(report(y, measurementInfo, delay, discardSummary, earlyDiscards, lateDiscards, voipMetrics, unknown))
	f.Add(report(y, referenceTime, dlrr(ssrcs[x], 1, 2), statSummary))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		r := newRig(t, setup{
			x:       "a=rtcp-xr:delay voip-metrics rcvr-rtt=all",
			xPolicy: func(p *sdpxr.Policy) { p.Identity, p.Deny = sdpxr.IdentityPeer, tokens("stat-summary") },
		})
		r.run(100 * time.Millisecond)
		out := r.relay(y, datagram)
		r.line.SendLast(r.now, r)
		r.record()
		if compound.Parse(out).Malformed > 0 || slices.Contains(types(out), 6) {
			t.Errorf("a malformed piece or a denied block was forwarded: %x", out)
		}
	})
}
