package threshold

import (
	"encoding/json"
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/emodel"
)

// rig is one G.711 call from the trunk access to core, on a clock of its own.
type rig struct {
	*Monitor
	t      *testing.T
	now    time.Time
	call   *record.Call // nil once it has ended
	events []Event
}

func newRig(t *testing.T, limits map[string]Limits) *rig {
	r := &rig{t: t, now: time.Date(2026, 3, 1, 10, 0, 0, 0, time.UTC)}
	r.call = &record.Call{ID: "1", CallID: "a@b", Node: "sbc-1", StartedAt: r.now}
	for i, role := range []record.Role{record.Caller, record.Callee} {
		r.call.Legs = append(r.call.Legs, record.Leg{Role: role, Trunk: []string{"access", "core"}[i]})
		r.call.Streams = append(r.call.Streams, record.Stream{
			From: role, Media: "audio", Measured: record.Measured{Model: &record.Model{Name: "G.107", Bpl: 25.1, BurstRatio: 1}},
		})
	}
	r.Monitor = New(Config{
		Live: func(keep func(string, string) bool) iter.Seq[*record.Call] {
			if r.call == nil || !keep("access", "core") {
				return slices.Values([]*record.Call{})
			}
			return slices.Values([]*record.Call{r.call})
		},
		OnEvent: func(e Event) { r.events = append(r.events, e) },
	})
	r.SetLimits(limits)
	return r
}

// step passes an interval in which the caller sends so many packets, and checks its events.
func (r *rig) step(sent, lost int64, want ...string) {
	r.t.Helper()
	r.now, r.events = r.now.Add(Interval), nil
	if r.call != nil {
		r.call.EndedAt = r.now
	}
	if sent > 0 {
		s := &r.call.Streams[0]
		s.EndedAt = r.now
		s.Measured.PacketsExpected += sent
		s.Measured.PacketsLost += lost
	}
	r.check(r.now)
	var got []string
	for _, e := range r.events {
		rest, _ := json.Marshal([]any{e.Direction, e.Value})
		got = append(got, fmt.Sprint(e.State, " ", e.Trunk, " ", e.Metric, " ", strings.ReplaceAll(string(rest), `"`, "")))
	}
	if !slices.Equal(got, want) {
		r.t.Errorf("got events %q, want %q", got, want)
	}
}

func TestLossLateInALongCallIsRaisedOnceAndCleared(t *testing.T) {
	r := newRig(t, map[string]Limits{"access": {LossPercent: 2}})
	r.step(1_000_000, 0)
	r.step(250, 5) // at the threshold, not over it
	r.step(250, 25, "raised access loss_percent [inbound,10]")
	got, _ := json.Marshal(r.events)
	const want = `[{"type":"threshold","state":"raised","time":"2026-03-01T10:00:15Z","node":"sbc-1","id":"1","call_id":"a@b",` +
		`"trunk":"access","leg":"caller","direction":"inbound","metric":"loss_percent","value":10,"threshold":2,"unit":"percent"}]`
	if string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	r.step(250, 0)
	r.step(250, 25)
	r.step(250, 0)
	r.step(0, 0) // no news is not good news
	r.step(250, -1, "cleared access loss_percent [inbound,0]")
	if n := testutil.ToFloat64(r.Monitor.events.WithLabelValues("access", "loss_percent")); n != 1 {
		t.Errorf("counted %v crossings, want 1", n)
	}
}

func TestFewPacketsAreCarriedOverAndAnEndedCallIsForgotten(t *testing.T) {
	r := newRig(t, map[string]Limits{"access": {LossPercent: 2}})
	r.step(50, 10)
	r.step(50, 0, "raised access loss_percent [inbound,10]")
	r.call = nil
	r.step(0, 0, "ended access loss_percent [inbound,null]")
	if len(r.calls) > 0 {
		t.Error("the call is still remembered")
	}
}

func TestMOSCountsDiscards(t *testing.T) {
	r := newRig(t, map[string]Limits{"access": {MOS: 3.6}})
	r.step(250, 0)
	r.call.Streams[0].Measured.PacketsDiscarded = new(int64(15))
	// G.107: Ie,eff = 95 × 10 ÷ (10 + 25.1) = 27.07, so R = 66.1 and MOS = 3.41.
	r.step(250, 10, "raised access mos [inbound,3.41]")
}

func TestInboundBurstsDoNotChangeTheOutboundScore(t *testing.T) {
	r := newRig(t, map[string]Limits{"core": {MOS: 3.6}})
	s, codec := &r.call.Streams[0], emodel.Lookup("AMR-WB").At(4)
	s.Measured.Model = &record.Model{Name: codec.Model(), Constants: codec.Name, Fitted: true, Ie: codec.Ie, Bpl: codec.Bpl, BurstRatio: 4}
	s.Onward = &record.Onward{PacketsExpected: 200, PacketsLost: 4}
	// G.107.1: Ie,eff = 34 + 61 × 2 ÷ (2 + 1.4) = 69.88, so R = 59.1 and MOS = 2.36.
	r.step(250, 0, "raised core mos [outbound,2.36]")
}

func TestOnwardLossBelongsToTheReceiversTrunk(t *testing.T) {
	r := newRig(t, map[string]Limits{"core": {LossPercent: 2}})
	r.step(250, 100)
	r.call.Streams[0].Onward = &record.Onward{PacketsExpected: 200, PacketsLost: 10}
	r.step(250, 0, "raised core loss_percent [outbound,5]")
	r.SetLimits(nil)
	r.step(250, 0, "ended core loss_percent [outbound,null]")
}

func TestRoundTripIsTheLatest(t *testing.T) {
	r := newRig(t, map[string]Limits{"access": {RTT: 300 * time.Millisecond}})
	r.step(250, 0)
	r.call.Legs[0].RTTMS = &record.Spread{Mean: 100}
	r.step(250, 0)
	r.call.Streams[0].Timeline = []record.Interval{{RTTMS: new(20.0)}, {RTTMS: new(450.0)}, {}}
	r.step(250, 0, "raised access rtt [null,450]")
}

// find makes the call's one finding, which ends at the next step, or so many ms after it.
func (r *rig) find(cause record.Cause, leg record.Role, way record.Direction, durationMS, afterMS int64) {
	end := r.now.Add(Interval).Sub(r.call.StartedAt).Milliseconds() + afterMS
	r.call.Findings = []record.Finding{{Leg: leg, Direction: &way, Cause: cause, StartMS: end - durationMS, DurationMS: durationMS}}
}

func TestOneWayAudioFollowsAFindingThatStillHolds(t *testing.T) {
	for _, way := range []record.Direction{record.Inbound, record.Outbound} {
		r := newRig(t, map[string]Limits{"access": {Silence: 8 * time.Second}})
		r.step(250, 0)
		r.find(record.NoMedia, record.Caller, way, 8000, 0) // at the threshold, not over it
		r.step(0, 0)
		r.find(record.NoMedia, record.Caller, way, 13_000, -1) // rounded
		r.step(0, 0, fmt.Sprintf("raised access one_way_audio [%s,13000]", way))
		r.step(250, 0)
		r.step(250, 0, fmt.Sprintf("cleared access one_way_audio [%s,0]", way))
	}
}

func TestNothingElseIsOneWayAudio(t *testing.T) {
	r := newRig(t, map[string]Limits{"access": {Silence: time.Second}})
	r.step(0, 0) // No packets and no finding: ringing, or a hold.
	r.find(record.SenderSilent, record.Caller, record.Inbound, 9000, 0)
	r.step(0, 0)
	r.find(record.SBCDrop, record.Caller, record.Outbound, 9000, 0)
	r.step(0, 0)
	r.find(record.NoMedia, record.Callee, record.Inbound, 9000, 0) // on the other trunk
	r.step(0, 0)
	r.find(record.NoMedia, record.Caller, record.Inbound, 9000, -20) // over by now
	r.step(1, 0)
}
