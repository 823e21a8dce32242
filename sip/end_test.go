package sip

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/call"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestTimeoutsBeforeTheAnswer(t *testing.T) {
	t.Parallel()
	t.Run("silence", func(t *testing.T) {
		bothModes(t, func(_ *testing.T, r *rig) {
			r.config.Timers.T1 = 10 * time.Millisecond
			a, b := r.start()
			sent, _ := ring(a, b, a.sdp())
			a.refused(sent, 408)
			r.ended("timeout by sbc, 408")
		})
	})
	t.Run("ringing", func(t *testing.T) {
		bothModes(t, func(_ *testing.T, r *rig) {
			r.config.Timers.Ring = 200 * time.Millisecond
			a, b := r.start()
			sent, invite := ring(a, b, a.sdp())
			b.respond(invite, 100)
			a.refused(sent, 408)
			endByCancel(b, invite)
			r.ended("timeout by sbc, 408")
		})
	})
}

// bothGetBye checks that the SBC ends both legs, as their peers know them, and says why.
func bothGetBye(a, b *party, why string) {
	a.t.Helper()
	for _, p := range []*party{a, b} {
		bye := p.accept("BYE")
		contains(a.t, bye.get("Reason"), why)
		equal(a.t, "the BYE's From", bye.get("From"), p.remote)
	}
}

func TestTimeoutsAfterTheAnswer(t *testing.T) {
	t.Parallel()
	const limit = 500 * time.Millisecond
	for why, c := range map[string]struct {
		configure func(*rig)
		end       string
	}{
		"max_duration":  {func(r *rig) { r.config.Timers.MaxDuration = limit }, "timeout by sbc, 200"},
		"media_timeout": {func(r *rig) { r.media.Timeout = limit }, "media_timeout by sbc, 200"},
	} {
		t.Run(why, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				c.configure(r)
				a, b := r.start()
				// The media comes early, so that no step has to beat the limit.
				_, invite := ring(a, b, a.sdp())
				b.respond(invite, 183, b.sdp())
				a.follow(183)
				talk(a.endpoint, b.endpoint)
				answered := time.Now()
				pickUp(a, b, invite, b.sdp())
				bothGetBye(a, b, why)
				if lasted := time.Since(answered); lasted < limit {
					t.Errorf("the call ended %v after its answer", lasted)
				}
				equal(t, "streams", len(r.ended(c.end).Streams), 2)
			})
		})
	}
}

func TestAckNeverComes(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		b.respond(invite, 200, b.sdp())
		a.follow(200)
		r.skip(transactionTimeout)
		b.receive("ACK")
		bothGetBye(a, b, "no_ack")
		r.ended("timeout by sbc, 200")
	})
}

func TestShutdown(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		done := make(chan error)
		go func() { done <- r.server.Shutdown(t.Context()) }()
		r.ended("shutdown by sbc, 200")
		bye := a.receive("BYE")

		late := r.caller(r.west, "2")
		late.refused(late.request("INVITE", late.sdp()), 503)
		r.ended("shutdown by sbc, 503")
		a.respond(bye, 200)
		b.accept("BYE")
		must(t, <-done)
	})
}

func TestShutdownWithoutTimeStillGivesRecords(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp())
		b.respond(invite, 180)
		a.expect("180 INVITE")
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if err := r.server.Shutdown(ctx); !errors.Is(err, context.Canceled) {
			t.Errorf("Shutdown returned %v", err)
		}
		equal(t, "records at return", len(r.records), 1)
		r.ended("shutdown by sbc, 503")
		a.expect("503 " + sent.kind())
		b.expect("CANCEL")
	})
}

func TestPanicEndsOnlyItsCall(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		c, d := r.caller(r.west, "2"), r.party(r.east)
		connect(c, d)
		r.server.calls.Each(func(one *call.Call) {
			if one.CallID(mediarelay.Caller) == c.callID {
				panic("a fault for the test")
			}
		})
		r.faults.Add(-1)
		bothGetBye(c, d, "panic")
		r.ended("fault by sbc, 200")
		for line := range r.errorLog.Range {
			contains(r.t, line.(string), "call_id="+c.callID)
		}
		r.finish(a, b)
	})
}

func TestFaultInStoringHarmsNoCall(t *testing.T) {
	r := newRig(t, B2BUA)
	var records atomic.Int32
	r.config.OnRecord = func(*record.Call) { records.Add(1); panic("a fault for the test") }
	r.faults.Add(-1)
	a, b := r.start()
	connect(a, b)
	a.hangUp(b)
	equal(t, "records", records.Load(), 1)
}

func TestNothingIsLeftBehind(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		a.request("BYE")
		b.receive("BYE") // and never answers it
		r.ended("bye by caller, 200")
		testenv.Eventually(t, "every transaction to end", func() bool {
			r.skip(transactionTimeout)
			return r.server.stack.Transactions.Len() == 0
		})
	})
}
