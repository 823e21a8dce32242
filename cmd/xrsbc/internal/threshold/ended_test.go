package threshold

import (
	"fmt"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

func TestAnEndedCallIsMarkedByEachLegsOwnFigures(t *testing.T) {
	t.Parallel()
	// The caller's leg loses 2 % inbound and goes quiet for 3 s. The callee's is clean, and has no round trip.
	for _, tc := range []struct {
		limits         Limits
		caller, callee string
	}{
		{Limits{}, "unknown", "unknown"},
		{Limits{MOS: 4}, "false", "true"},
		{Limits{LossPercent: 2}, "true", "true"},
		{Limits{LossPercent: 1.9}, "false", "true"},
		{Limits{RTT: 80 * time.Millisecond}, "true", "unknown"},
		{Limits{RTT: 79 * time.Millisecond, LossPercent: 5}, "false", "true"},
		{Limits{Silence: 3 * time.Second}, "true", "true"},
		{Limits{Silence: 2 * time.Second}, "false", "true"},
	} {
		start := time.Now()
		call := record.New(start, start, start.Add(time.Minute))
		call.Legs = []record.Leg{{Role: record.Caller, Trunk: "a", RTTMS: &record.Spread{Mean: 80}}, {Role: record.Callee, Trunk: "b"}}
		call.Streams = []record.Stream{
			{From: record.Caller, Media: "audio", Measured: record.Measured{PacketsExpected: 1000, PacketsLost: 20, Scores: record.Scores{MOSLQ: new(3.9)}}},
			{From: record.Callee, Media: "audio", Measured: record.Measured{PacketsExpected: 1000, Scores: record.Scores{MOSLQ: new(4.4)}}},
		}
		call.Findings = []record.Finding{{Leg: record.Caller, Direction: new(record.Inbound), Cause: record.NoMedia, DurationMS: 3000}}
		m := New(Config{})
		m.SetLimits(map[string]Limits{"a": tc.limits, "b": tc.limits})
		m.Mark(call)
		for i, want := range []string{tc.caller, tc.callee} {
			got := "unknown"
			if within := call.Legs[i].WithinThresholds; within != nil {
				got = fmt.Sprint(*within)
			}
			if got != want {
				t.Errorf("%+v: the %s is within: %s, want %s", tc.limits, call.Legs[i].Role, got, want)
			}
		}
	}
}

func TestAudioThatNeverCameFailsALimitOnLoss(t *testing.T) {
	t.Parallel()
	start := time.Now()
	call := record.New(start, start, start.Add(time.Minute))
	call.Legs = []record.Leg{{Role: record.Caller, Trunk: "a"}, {Role: record.Callee, Trunk: "b"}}
	call.Streams = []record.Stream{{
		From: record.Caller, Media: "audio", Measured: record.Measured{PacketsExpected: 3000}, Onward: &record.Onward{PacketsExpected: 3000},
	}}
	call.Findings = []record.Finding{{Leg: record.Callee, Direction: new(record.Inbound), Cause: record.NoMedia, DurationMS: 60_000}}
	m := New(Config{})
	m.SetLimits(map[string]Limits{"a": {LossPercent: 3}, "b": {LossPercent: 3}})
	m.Mark(call)
	if caller, callee := *call.Legs[0].WithinThresholds, *call.Legs[1].WithinThresholds; !caller || callee {
		t.Errorf("within thresholds: the caller %v, the mute callee %v; want true, false", caller, callee)
	}
}
