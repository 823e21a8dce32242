package report

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// troubledCall lasts 88 s, so that a column is 2 s. The callee sent no packet.
func troubledCall() *record.Call {
	c := lossyCall()
	c.EndedAt = start.Add(88 * time.Second)
	in, out := new(record.Inbound), new(record.Outbound)
	c.Findings = []record.Finding{
		{Leg: record.Callee, Direction: in, Cause: record.NoMedia, StartMS: 8000, DurationMS: 80_000, Basis: record.BasisMeasured, Summary: "None came."},
		{Leg: record.Callee, Direction: out, Cause: record.Loss, StartMS: 30_000, DurationMS: 300, Basis: record.BasisReported, Summary: "Some lost."},
		{Leg: record.Caller, Cause: record.Delay, DurationMS: 20_000, Basis: record.BasisMeasured, Summary: "Slow."},
	}
	s := &c.Streams[0]
	s.StartedAt = start.Add(8 * time.Second)
	s.Timeline = []record.Interval{
		{OffsetMS: 0, DurationMS: 20_000, PacketsExpected: 1000, OnwardLossPercent: new(0.0)},
		{OffsetMS: 20_000, DurationMS: 20_000, PacketsExpected: 1000, PacketsLost: 5, OnwardLossPercent: new(10.0)},
		{OffsetMS: 40_000, DurationMS: 20_000, PacketsExpected: 1000, PacketsLost: 250},
		{OffsetMS: 60_000, DurationMS: 20_000, PacketsExpected: 1000, PacketsLost: 10},
	}
	return c
}

func TestFindingsAreListedAndMarked(t *testing.T) {
	const want = `
Findings, worst first
  1  no_media, callee leg inbound, at 8.0s for 1m20s (measured)
     None came.
  2  loss, callee leg outbound, at 30.0s for 0.3s (reported)
     Some lost.
  3  delay, caller leg, at 0.0s for 20.0s (measured)
     Slow.

Loss and findings over time
                   0s                                     1m28s  Worst
  caller inbound       ··········▂▂▂▂▂▂▂▂▂▂██████████▄▄▄▄▄▄▄▄▄▄  25.0%
  caller outbound                                                unknown
    3 delay        ^^^^^^^^^^
  callee inbound                                                 unknown
    1 no_media         ^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^
  callee outbound      ··········▆▆▆▆▆▆▆▆▆▆                      10.0%
    2 loss                        ^
`
	if got := render(t, Call, troubledCall()); !strings.Contains(got, want) {
		t.Errorf("got\n%s\nwant in it%s", got, want)
	}
}

func TestRecordWithoutFindingsShowsItsVerdictAndLoss(t *testing.T) {
	c := troubledCall()
	c.Findings = nil
	got := render(t, Call, c)
	if !strings.Contains(got, "Bursts of loss.") || !strings.Contains(got, "▄▄  25.0%") || strings.Contains(got, "Findings") {
		t.Error(got)
	}
}

func TestTimesOutsideTheCallStayOnTheTimeline(t *testing.T) {
	for _, length := range []scale{1, 88_000} {
		times := []int64{math.MinInt64, -1, 0, 88_000, math.MaxInt64}
		for _, startMS := range times {
			for _, durationMS := range times {
				if from, to := length.columns(startMS, durationMS); from < 0 || to <= from || to > timelineColumns {
					t.Errorf("%d ms from %d of %d: columns %d to %d", durationMS, startMS, length, from, to)
				}
			}
		}
	}
}

func TestDoubtsAndConstantsAreSaid(t *testing.T) {
	for _, doubts := range []any{[]string{"loss", "round_trip"}, []any{"loss", "round_trip"}} { // fresh, and stored
		c := lossyCall()
		c.Verdict.Cause = record.SBCDrop
		c.Streams[0].Reported["rr"]["not_believed"] = doubts
		c.Streams[0].Measured.Model = &record.Model{Name: "G.107", Constants: "AMR at 12.2 kbit/s", Fitted: true, StandIn: true}
		got := render(t, Call, c)
		for _, want := range []string{
			"counts against no trunk", "the receiver's reports of loss, round trip; used for nothing",
			"G.107 and stand-in constants fitted to PESQ: AMR at 12.2 kbit/s",
		} {
			if !strings.Contains(got, want) {
				t.Errorf("no %q in\n%s", want, got)
			}
		}
	}
}
