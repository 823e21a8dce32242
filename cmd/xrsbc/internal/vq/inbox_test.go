package vq

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/xrsbc/xrsbc/store/record"
)

const (
	wait                   = 700 * time.Millisecond
	final, interval, alert = "VQSessionReport: CallTerm", "VQIntervalReport", "VQAlertReport: Type=NLR"
)

func body(kind, callID string, ssrc int, mos float64) []byte {
	return fmt.Appendf(nil, "%s\r\nCallID: %s\r\nLocalAddr: SSRC=%d\r\nQualityEst: MOSLQ=%v\r\n", kind, callID, ssrc, mos)
}

func newInbox() (*Inbox, chan *record.Call) {
	released := make(chan *record.Call, 2*maxHeld)
	return NewInbox(InboxConfig{Wait: wait, Release: func(c *record.Call) { released <- c }}), released
}

func TestReportsJoinTheirLegs(t *testing.T) {
	type from struct {
		trunk string
		body  []byte
	}
	const audio, video = 0xabc, 2
	caller, callee := from{"access", body(final, "a", audio, 4)}, from{"core", body(final, "b", 9, 3)}
	for name, tt := range map[string]struct {
		change        func(*record.Call)
		before, after []from
		want          string
		waits         time.Duration
	}{
		"none":            {want: "<nil> <nil>", waits: wait},
		"both after":      {after: []from{callee, caller}, want: "4 3"},
		"both before":     {before: []from{caller, callee}, want: "4 3"},
		"one on each":     {before: []from{caller}, after: []from{callee}, want: "4 3"},
		"one leg twice":   {after: []from{caller, caller}, want: "4 <nil>", waits: wait},
		"never answered":  {change: func(c *record.Call) { c.AnsweredAt = nil }, want: "<nil> <nil>"},
		"the wrong trunk": {before: []from{{"core", caller.body}}, after: []from{{"access", callee.body}}, want: "<nil> <nil>", waits: wait},
		"the latest interval": {
			before: []from{{"access", body(interval, "a", audio, 1)}, {"access", body(interval, "a", audio, 2)}, callee},
			want:   "2 3", waits: wait,
		},
		"a final report stands": {
			before: []from{caller, {"access", body(interval, "a", audio, 1)}},
			after:  []from{{"access", body(interval, "a", audio, 2)}, callee}, want: "4 3",
		},
		"video and alerts are ignored": {
			before: []from{{"access", body(final, "a", video, 1)}, {"access", body(alert, "a", audio, 2)}},
			want:   "<nil> <nil>", waits: wait,
		},
		"one trunk and Call-ID on both legs": {
			change: func(c *record.Call) { c.Legs[1].Trunk, c.Legs[1].CallID = "access", "a" },
			after:  []from{{"access", body(final, "a", 77, 1)}, caller}, want: "4 <nil>", waits: wait,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				in, released := newInbox()
				take := func(reports []from) {
					for _, r := range reports {
						if !in.Take(r.trunk, r.body) {
							t.Errorf("%q was refused", r.body)
						}
					}
				}
				call, start := answeredCall(), time.Now()
				if tt.change != nil {
					tt.change(call)
				}
				take(tt.before)
				in.Hold(call)
				take(tt.after)
				<-released
				if waited := time.Since(start); waited != tt.waits {
					t.Errorf("held for %v, want %v", waited, tt.waits)
				}
				take([]from{caller, callee}) // too late
				time.Sleep(2 * wait)
				in.Close()
				got := fmt.Sprint(call.Legs[0].Report["local"]["mos_lq"], call.Legs[1].Report["local"]["mos_lq"])
				if got != tt.want || len(released) > 0 || len(in.byLeg) > 0 {
					t.Errorf("the legs have MOS %s, want %s; released %d more times", got, tt.want, len(released))
				}
			})
		})
	}
}

func TestWaitingIsBoundedAndEndsAtClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in, released := newInbox()
		for range maxHeld + 3 {
			in.Hold(answeredCall())
		}
		if skipped := testutil.ToFloat64(in.unheld); len(released) != 3 || skipped != 3 {
			t.Errorf("%d released and %v counted, want 3", len(released), skipped)
		}
		in.Close()
		in.Hold(answeredCall())
		if len(released) != maxHeld+4 {
			t.Errorf("%d released, want %d", len(released), maxHeld+4)
		}
	})
}

func TestFloodOfReportsHarmsOnlyItsOwnTrunk(t *testing.T) {
	in, _ := newInbox()
	in.Take("core", body(final, "b", 9, 3))
	for i := range 3 * maxEarlyCalls {
		in.Take("access", body(final, fmt.Sprint(i), 1, 1))
		in.Take("access", body(final, "one call", i, 1))
	}
	if s := in.early["access"]; len(s.Values()) > 2*maxEarlyCalls || len(s.Get("one call")) != maxStreams {
		t.Errorf("the shelf holds %d calls, or the wrong number of streams for one", len(s.Values()))
	}
	if in.Take("access", []byte("hello")) || testutil.ToFloat64(in.malformed) != 1 {
		t.Error("a body that is no report was not refused and counted")
	}
	call := answeredCall()
	in.Hold(call)
	in.Close()
	if call.Legs[1].Report == nil {
		t.Error("the other trunk's report was lost")
	}
}
