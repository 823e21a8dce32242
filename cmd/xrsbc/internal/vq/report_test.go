package vq

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/store/record"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// answeredCall has a caller's leg "a" on the trunk access, and a callee's leg "b" on core.
func answeredCall() *record.Call {
	start := time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)
	call := record.New(start, start.Add(time.Second), start.Add(time.Minute))
	call.Node, call.From, call.To = "sbc-1", "sip:alice@example.org", "sip:1000@example.net"
	call.Legs = []record.Leg{
		{Role: record.Caller, Trunk: "access", CallID: "a", RTTMS: &record.Spread{Mean: 40.4}, Media: []record.Media{
			{Media: "audio", Local: new("127.0.0.1:10000"), Signalled: new("127.0.0.9:9"), Remote: new("127.0.0.2:4000")},
		}},
		{Role: record.Callee, Trunk: "core", CallID: "b", Media: []record.Media{
			{Media: "audio", Local: new("[::1]:10002"), Signalled: new("[::1]:5000")},
		}},
	}
	call.Streams = []record.Stream{{From: record.Caller, Media: "video", SSRC: 2, Measured: record.Measured{PacketsExpected: 9000}}, {
		From: record.Caller, Media: "audio", SSRC: 0xabc, Codec: new("PCMU"), ClockRate: new(uint32(8000)),
		StartedAt: start.Add(2 * time.Second), EndedAt: start.Add(59 * time.Second),
		Measured: record.Measured{
			PacketsExpected: 3000, PacketsLost: 50, PacketsDiscarded: new(int64(3)), PacketTimeMS: new(20.0),
			JitterMS: &record.MeanMax{Mean: 2.6}, Gmin: 16, BurstDensityPercent: 25, GapDensityPercent: 0.5,
			BurstDurationMS: new(120.0), GapDurationMS: new(9000.0), SignalLevelDBm0: new(-0.2),
			Scores: record.Scores{RFactor: new(86.9), MOSLQ: new(4.26)}, Model: &record.Model{Name: "G.107"},
		},
		Reported: map[string]map[string]any{"rr": {"jitter_ms": 7.25}, "voip-metrics": {
			"loss_rate_percent": 1.95, "round_trip_ms": nil, "noise_level_dbm0": int64(-60), "r_factor": uint64(80),
			"mos_cq": 4.0, "concealment": "standard", "jitter_buffer_adaptive": true, "jitter_buffer_nominal_ms": int64(60),
		}},
	}}
	return call
}

func TestSessionReportFollowsTheGrammar(t *testing.T) {
	call := answeredCall()
	for i, want := range []string{`VQSessionReport: CallTerm
CallID: a
LocalID: <sip:1000@example.net>
RemoteID: <sip:alice@example.org>
OrigID: <sip:alice@example.org>
LocalAddr: IP=127.0.0.1 PORT=10000 SSRC=0x00000000
RemoteAddr: IP=127.0.0.2 PORT=4000 SSRC=0x00000abc
LocalGroup: sbc-1
RemoteGroup: access
LocalMetrics:
Timestamps: START=2026-03-01T10:00:02Z STOP=2026-03-01T10:00:59Z
SessionDesc: PD=PCMU SR=8000 PPS=50
PacketLoss: NLR=1.67 JDR=0.10
BurstGapLoss: BLD=25.00 BD=120 GLD=0.50 GD=9000 GMIN=16
Delay: RTD=40 IAJ=3
Signal: SL=0
QualityEst: RLQ=87 MOSLQ=4.26 QoEEstAlg=G.107
`, `VQSessionReport: CallTerm
CallID: b
LocalID: <sip:alice@example.org>
RemoteID: <sip:1000@example.net>
OrigID: <sip:alice@example.org>
LocalAddr: IP=::1 PORT=10002 SSRC=0x00000abc
RemoteAddr: IP=::1 PORT=5000 SSRC=0x00000000
LocalGroup: sbc-1
RemoteGroup: core
LocalMetrics:
Timestamps: START=2026-03-01T10:00:01Z STOP=2026-03-01T10:01:00Z
RemoteMetrics:
Timestamps: START=2026-03-01T10:00:02Z STOP=2026-03-01T10:00:59Z
SessionDesc: PLC=3
JitterBuffer: JBA=3 JBN=60
PacketLoss: NLR=1.95
Delay: IAJ=7
Signal: NL=-60
QualityEst: RCQ=80 MOSCQ=4.00
`} {
		if diff := cmp.Diff(strings.ReplaceAll(want, "\n", "\r\n"), sessionReport(call, call.Legs[i])); diff != "" {
			t.Errorf("leg %d (-want +got):\n%s", i, diff)
		}
	}
}

func TestAddressesAreWholeWithoutMedia(t *testing.T) {
	call := answeredCall()
	call.Streams, call.Legs[0].Media = nil, nil
	const want = "LocalAddr: IP=0.0.0.0 PORT=0 SSRC=0x00000000\r\nRemoteAddr: IP=0.0.0.0 PORT=0 SSRC=0x00000000\r\n"
	if got := sessionReport(call, call.Legs[0]); !strings.Contains(got, want) {
		t.Errorf("the report lacks a required part:\n%s", got)
	}
}

func TestNetworkTextAddsNothingToAReport(t *testing.T) {
	const hostile = "x\r\nQualityEst: MOSLQ=1.0\u2028\x00"
	call := answeredCall()
	clean := sessionReport(call, call.Legs[0])
	call.From, call.To, call.Legs[0].CallID, call.Streams[1].Codec = hostile, strings.Repeat(hostile, 999), hostile, new(hostile)
	got := sessionReport(call, call.Legs[0])
	if len(strings.Fields(got)) != len(strings.Fields(clean)) || len(got) > 2000 || !regexp.MustCompile(`^([ -~]+\r\n)+$`).MatchString(got) {
		t.Errorf("the report has changed shape:\n%s", got)
	}
}

const untidyReport = "\ufeffvqsessionreport : callterm\n" +
	"LocalMetrics:\r\n" +
	"Timestamps:START=2004-10-10T18:23:43Z STOP=2004-10-01T18:26:02Z\r\n" +
	"SessionDesc:PT=0 PD=PCMU SR=8000;16000 FMTP=\"a=b NLR=9\"\r\n" +
	"   PLC=3 SSUP=on\r\n" +
	"LocalAddr:IP=fd00::1 PORT=5000 SSRC=1a3b5c7d\r\n" +
	"JitterBuffer:JBA=0 JBN=40\r\n" +
	"PacketLoss:jdr=2,5 NLR = 5.0\r\n" +
	"Delay:RTD= ESD=140 IAJ=NaN\r\n" +
	"Signal:SL=127 NL=-50 RERL=127\r\n" +
	"QualityEst:RCQ=127 MOSLQ=4.1 MOSCQ=0.0 QoEEstAlg=\x1bP.564\r\n" +
	"RemoteMetrics:\r\n" +
	"QualityEst:MOSLQ=3.9\r\n" +
	"DialogID:abc@example.org;to-tag=1;\r\n" +
	"   from-tag=2"

func TestUntidyReportIsRead(t *testing.T) {
	got, err := parse([]byte(untidyReport))
	want := &report{callID: "abc@example.org", ssrc: 0x1a3b5c7d, hasSSRC: true, final: true, sides: map[string]metrics{
		"local": {
			"codec": "PCMU", "clock_rate": 8000.0, "concealment": "standard", "jitter_buffer_nominal_ms": 40.0,
			"discard_rate_percent": 2.5, "loss_rate_percent": 5.0, "end_system_delay_ms": 140.0, "noise_level_dbm0": -50.0,
			"mos_lq": 4.1, "algorithm": "?P.564",
		},
		"remote": {"mos_lq": 3.9},
	}}
	if diff := cmp.Diff(want, got, cmp.AllowUnexported(report{})); diff != "" || err != nil {
		t.Errorf("%v (-want +got):\n%s", err, diff)
	}
	for _, body := range []string{"", "CallID: a", "VQSessionReport", "VQSessionReport\nCallID: " + strings.Repeat("a", maxText+1)} {
		if _, err := parse([]byte(body)); err == nil {
			t.Errorf("%q was read", body)
		}
	}
}

func FuzzParse(f *testing.F) {
	call := answeredCall()
	f.Add([]byte(untidyReport))
	f.Add([]byte(sessionReport(call, call.Legs[1])))
	f.Add([]byte("SIP/2.0 503 Busy\r\nVia: SIP/2.0/UDP h;branch=b\r\nRetry-After: 1\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := parse(data); err == nil {
			if text, err := json.Marshal(r.sides); err != nil || len(text) > 10<<10 {
				t.Errorf("a record cannot hold %v: %v", r.sides, err)
			}
		}
		if response := finalResponse(data, "b"); response != nil {
			if wait, _ := response.RetryAfter(); wait < 0 {
				t.Errorf("Retry-After gave %v", wait)
			}
		}
	})
}
