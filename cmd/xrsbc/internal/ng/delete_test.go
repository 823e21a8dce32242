package ng

import (
	"slices"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/mediarelay"
)

// age moves each pending delete back in time, and acts on those that are then due.
// The rig's delay is an hour, so any RTP that was sent counts as still flowing.
func (r *rig) age(by time.Duration) {
	for live := range r.server.Live(nil) {
		r.server.withCall(live.ID, func(c *call) {
			for _, b := range slices.Clone(c.branches) {
				if !b.Deleted.IsZero() {
					b.Deleted, b.Deadline = b.Deleted.Add(-by), b.Deadline.Add(-by)
					b.expire()
				}
			}
		})
	}
}

func TestDeleteDuringAReoffer(t *testing.T) {
	reoffer := func(t *testing.T, delay time.Duration, status dict) (r *rig, a, b *phone.Media) {
		r = start(t, Config{DeleteDelay: delay}, mediarelay.Config{})
		a, b = r.connect(status)
		r.ok("offer", plain, toB)
		return r, a, b
	}
	goesOn := func(t *testing.T, r *rig, a, b *phone.Media) {
		talk(t, a, b, 5)
		r.age(time.Hour)
		talk(t, a, b, 5)
		r.ok("delete", fromB)
		r.ended("b", "bye callee null")
	}
	t.Run("with a refusal's status", func(t *testing.T) {
		r, a, b := reoffer(t, time.Nanosecond, code(200))
		r.ok("delete", code(488))
		talk(t, a, b, 5)
		r.ok("delete", fromB)
		r.ended("b", "bye callee 200")
	})
	t.Run("and media goes on", func(t *testing.T) {
		r, a, b := reoffer(t, time.Hour, nil)
		r.ok("delete")
		goesOn(t, r, a, b)
	})
	t.Run("from both the reply and the failure route", func(t *testing.T) {
		r, a, b := reoffer(t, time.Hour, nil)
		r.ok("delete")
		r.ok("delete")
		goesOn(t, r, a, b)
	})
	t.Run("from both sides, in glare", func(t *testing.T) {
		r, a, b := reoffer(t, time.Hour, nil)
		r.ok("offer", plain, fromB)
		r.ok("delete", dict{"from-tag": "b"})
		r.ok("delete")
		goesOn(t, r, a, b)
	})
	t.Run("and media stops", func(t *testing.T) {
		r, _, _ := reoffer(t, 20*time.Millisecond, code(200))
		r.ok("delete")
		r.ended("b", "bye caller 200")
	})
	t.Run("and then a BYE", func(t *testing.T) {
		r, _, _ := reoffer(t, time.Hour, nil)
		r.ok("delete")
		r.age(40 * time.Minute)
		r.ok("delete", fromB)
		r.age(40 * time.Minute)
		r.ok("query") // the BYE has a whole delay, or the media before it would keep the call
		r.age(20 * time.Minute)
		r.ended("b", "bye callee null")
	})
}

func TestFailoverAfterEarlyMediaGivesOneRecord(t *testing.T) {
	for name, bye := range map[string]dict{"BYE with a to-tag": toB, "BYE without": nil} {
		t.Run(name, func(t *testing.T) {
			r, a, x, b := standard(t), newPhone(t), newPhone(t), newPhone(t)
			r.pass("offer", a, x, via("0"))
			r.pass("answer", x, a, via("0"), dict{"to-tag": "x"})
			talk(t, a, x, 5)
			r.ok("delete", via("0"))
			r.pass("offer", a, b, via("1"))
			r.pass("answer", b, a, via("1"), toB)
			talk(t, a, b, 5)
			r.ok("delete", via("2"), bye)
			r.ended("b", "bye caller null")
		})
	}
}
