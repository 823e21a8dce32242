package callstats

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/xrsbc/xrsbc/store/record"
)

func stream(from record.Role, media string, expected, lost int64, mos float64) record.Stream {
	return record.Stream{From: from, Media: media, Measured: record.Measured{
		PacketsExpected: expected, PacketsLost: lost, Scores: record.Scores{MOSLQ: &mos},
	}}
}

func TestEachLegCountsOnceUnderItsTrunk(t *testing.T) {
	registry := prometheus.NewRegistry()
	stats := New(registry, nil)
	stats.AddTrunk("access")
	stats.AddTrunk("core")

	call := &record.Call{
		AnsweredAt: new(time.Now()),
		Legs: []record.Leg{
			{Role: record.Caller, Trunk: "access", RTTMS: &record.Spread{Mean: 250}},
			{Role: record.Callee, Trunk: "core", XR: record.XR{Violations: []record.Violation{{Rule: "deny", Count: 3}, {Rule: "deny", Count: 1}}}},
		},
		Streams: []record.Stream{
			stream(record.Caller, "audio", 300, 0, 4), stream(record.Caller, "audio", 100, 50, 2), stream(record.Caller, "video", 900, 900, 1),
		},
		Verdict: &record.Verdict{Leg: record.Caller, Cause: record.Loss},
	}
	call.Streams[0].Onward = &record.Onward{PacketsExpected: 200, PacketsLost: 2, Scores: record.Scores{MOSLQ: new(4.25)}}
	stats.Observe(call)
	for i := range 3 {
		stats.Observe(&record.Call{Legs: []record.Leg{{Role: record.Caller, Trunk: fmt.Sprint("unknown", i)}}})
	}

	page := httptest.NewRecorder()
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/", nil))
	for _, want := range []string{
		`calls_total{outcome="answered",trunk="core"} 1`,
		`calls_total{outcome="unanswered",trunk="(other)"} 3`,
		`mos_count{direction="inbound",trunk="access"} 1`,
		`mos_sum{direction="inbound",trunk="access"} 3.5`, // (300 × 4 + 100 × 2) ÷ 400
		`mos_sum{direction="outbound",trunk="core"} 4.25`,
		`mos_count{direction="inbound",trunk="core"} 0`,
		`loss_ratio_sum{direction="inbound",trunk="access"} 0.125`,
		`loss_ratio_sum{direction="outbound",trunk="core"} 0.01`,
		`loss_ratio_count{direction="outbound",trunk="access"} 0`,
		`rtt_seconds_sum{trunk="access"} 0.25`,
		`rtt_seconds_count{trunk="core"} 0`,
		`verdicts_total{cause="loss",trunk="access"} 1`,
		`verdicts_total{cause="loss",trunk="core"} 0`,
		`violations_total{rule="deny",trunk="core"} 4`,
	} {
		if !strings.Contains(page.Body.String(), "\nxrsbc_trunk_"+want+"\n") {
			t.Errorf("no series %s", want)
		}
	}
}

func TestOnlyANetworksFaultCountsAgainstATrunk(t *testing.T) {
	stats := New(nil, nil)
	stats.AddTrunk("access")
	for cause, want := range map[record.Cause]float64{record.NoMedia: 1, record.Silence: 0, record.Distortion: 0, record.SBCDrop: 0} {
		stats.Observe(&record.Call{
			Legs: []record.Leg{{Role: record.Caller, Trunk: "access"}}, Verdict: &record.Verdict{Leg: record.Caller, Cause: cause},
		})
		all := testutil.ToFloat64(stats.allVerdicts.WithLabelValues(string(cause)))
		if trunk := testutil.ToFloat64(stats.verdicts.WithLabelValues("access", string(cause))); all != 1 || trunk != want {
			t.Errorf("%s: %v bad calls and %v against the trunk, want 1 and %v", cause, all, trunk, want)
		}
	}
}

func TestEachCallLogsOneLine(t *testing.T) {
	for want, call := range map[string]record.Call{
		`level=INFO msg="call ended" call_id=a@b id=1 reason=bye caller_trunk=access sip_status=200 duration_ms=5 mos_lq=4.4`: {
			End: record.End{Reason: record.Bye, SIPStatus: new(200)}, DurationMS: new(int64(5)), MOSLQ: new(4.4),
		},
		`level=WARN msg="call ended" call_id=a@b id=1 reason=bye caller_trunk=access verdict="No audio."`: {
			End: record.End{Reason: record.Bye}, Verdict: &record.Verdict{Summary: "No audio."},
		},
		`level=ERROR msg="call ended" call_id=a@b id=1 reason=fault caller_trunk=access`: {End: record.End{Reason: record.Fault}},
	} {
		var out bytes.Buffer
		call.ID, call.CallID, call.Legs = "1", "a@b", []record.Leg{{Role: record.Caller, Trunk: "access"}}
		New(nil, slog.New(slog.NewTextHandler(&out, nil))).Observe(&call)
		if _, got, _ := strings.Cut(out.String(), " "); got != want+"\n" {
			t.Errorf("got  %swant %s", got, want)
		}
	}
}
