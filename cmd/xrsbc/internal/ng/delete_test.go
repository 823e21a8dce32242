package ng

import (
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/mediarelay"
)

var noTags = dict{"from-tag": ""}

// goesOn checks that the call outlives its deletes by a time, if its RTP does.
func (r *rig) goesOn(a, b *phone.Media, waited time.Duration) {
	r.t.Helper()
	mark := time.Now()
	talk(r.t, a, b, 5)
	r.judge(mark, waited)
	talk(r.t, a, b, 5)
}

// say sends RTP one way.
func say(t *testing.T, from, to *phone.Media) {
	t.Helper()
	before := len(to.Received().RTP)
	must(t, from.SendFast(t.Context(), 5))
	_, err := to.WaitRTP(t.Context(), before+5)
	must(t, err)
}

func TestByeGivesTheRecordAsItThenStood(t *testing.T) {
	t.Parallel()
	r := start(t, Config{Grace: defaultGrace, DeleteDelay: DefaultDeleteDelay}, mediarelay.Config{})
	a, b := r.connect()
	talk(t, a, b, 20)
	r.ok("delete")
	deleted := time.Now()
	if c := r.record("b", "bye caller null"); c.EndedAt.After(deleted) || len(c.Legs[0].XR.Injected) == 0 {
		t.Errorf("want an end by %v, and a last report: %s", deleted, asJSON(c))
	}
}

func TestRTPSaysWhetherADeleteWasABye(t *testing.T) {
	// Each call has had RTP both ways. After the delete, only the caller or the callee sends any.
	for name, tt := range map[string]struct {
		delete      dict
		callerSends bool
		end         string // empty if it goes on
	}{
		"the caller's, whose BYE is slow to arrive": {nil, false, "bye caller null"},
		"the callee's, likewise":                    {dict{"from-tag": "b"}, true, "bye callee null"},
		"the caller's, who talks to a voicemail":    {nil, true, ""},
		"with no tag":                               {noTags, true, "bye null null"},
		"with only the callee's to-tag":             {dict{"from-tag": "", "to-tag": "b"}, false, "bye caller null"},
		"with only the caller's to-tag":             {dict{"from-tag": "", "to-tag": "a"}, true, "bye callee null"},
	} {
		t.Run(name, func(t *testing.T) {
			r := standard(t)
			a, b := r.connect()
			talk(t, a, b, 5)
			r.ok("delete", tt.delete)
			mark := time.Now()
			if tt.callerSends {
				say(t, a, b)
			} else {
				say(t, b, a)
			}
			r.judge(mark, defaultGrace)
			if tt.end == "" {
				talk(t, a, b, 5)
			} else {
				r.record("b", tt.end)
			}
		})
	}
}

func TestALosingForksDelete(t *testing.T) {
	t.Run("leaves the call to its own BYE", func(t *testing.T) {
		r := standard(t)
		a, b := r.connect()
		r.ok("delete")
		r.goesOn(a, b, defaultGrace)
		r.ok("delete", fromB)
		if c := r.ended("b", "bye callee null"); c.Streams[0].Measured.PacketsReceived != 10 {
			t.Errorf("want all the RTP in the record: %s", asJSON(c.Streams))
		}
	})
	t.Run("ends it in the end, as it may have been the BYE", func(t *testing.T) {
		r := standard(t)
		a, b := r.connect()
		r.ok("delete")
		r.goesOn(a, b, maxOverrun-time.Second)
		mark := time.Now()
		talk(t, a, b, 5)
		r.judge(mark, time.Second)
		if c := r.record("b", "bye caller null"); c.End.Detail == nil || c.EndedAt.Before(mark) {
			t.Errorf("want the cause, and an end after %v: %s", mark, asJSON(c))
		}
	})
	t.Run("is withdrawn by an offer", func(t *testing.T) {
		r := standard(t)
		a, b := r.connect()
		r.ok("delete")
		r.pass("offer", a, b, toB)
		r.pass("answer", b, a, toB)
		r.goesOn(a, b, time.Hour)
	})
	for name, proof := range map[string]dict{"its tag": {"to-tag": "x"}, "its status": code(487)} {
		t.Run("is no BYE by "+name, func(t *testing.T) {
			r := standard(t)
			a, b := r.connect()
			r.ok("delete", proof)
			r.judge(time.Now(), defaultGrace) // in silence
			r.goesOn(a, b, time.Hour)
			r.goesOn(a, b, time.Hour)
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
	goesOn := func(r *rig, a, b *phone.Media) {
		r.goesOn(a, b, time.Hour)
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
		goesOn(r, a, b)
	})
	t.Run("from both the reply and the failure route", func(t *testing.T) {
		r, a, b := reoffer(t, time.Hour, nil)
		r.ok("delete")
		r.ok("delete")
		goesOn(r, a, b)
	})
	t.Run("from both sides, in glare", func(t *testing.T) {
		r, a, b := reoffer(t, time.Hour, nil)
		r.ok("offer", plain, fromB)
		r.ok("delete", dict{"from-tag": "b"})
		r.ok("delete")
		goesOn(r, a, b)
	})
	t.Run("that is then answered", func(t *testing.T) {
		r := standard(t)
		_, b := r.connect()
		a := newPhone(t)
		r.pass("offer", a, b, toB)
		r.ok("delete") // a fork's
		r.pass("answer", b, a, toB)
		goesOn(r, a, b)
	})
	t.Run("on hold, and the offer is made again", func(t *testing.T) {
		r, a, b := reoffer(t, DefaultDeleteDelay*1000, nil)
		r.ok("delete")
		r.judge(time.Now(), defaultGrace)
		r.pass("offer", a, b, toB)
		r.pass("answer", b, a, toB)
		goesOn(r, a, b)
	})
	t.Run("and media stops", func(t *testing.T) {
		r, _, _ := reoffer(t, 20*time.Millisecond, code(200))
		r.ok("delete")
		r.record("b", "bye caller 200")
	})
	t.Run("and then a BYE", func(t *testing.T) {
		r, a, b := reoffer(t, time.Hour, nil)
		r.ok("delete")
		talk(t, a, b, 5)
		r.ok("delete", fromB)
		r.judge(time.Now(), defaultGrace)
		r.record("b", "bye callee null")
	})
}

func TestFailoverAfterEarlyMediaGivesOneRecord(t *testing.T) {
	for name, tt := range map[string]struct{ next, bye dict }{
		"BYE with a to-tag": {via("1"), toB}, "BYE without": {via("1"), nil}, "on the same via-branch": {via("0"), nil},
	} {
		t.Run(name, func(t *testing.T) {
			r, a, x, b := standard(t), newPhone(t), newPhone(t), newPhone(t)
			r.pass("offer", a, x, via("0"))
			r.pass("answer", x, a, via("0"), dict{"to-tag": "x"})
			talk(t, a, x, 5)
			r.ok("delete", via("0"))
			r.pass("offer", a, b, tt.next)
			r.pass("answer", b, a, tt.next, toB)
			talk(t, a, b, 5)
			r.ok("delete", via("2"), tt.bye)
			r.ended("b", "bye caller null")
		})
	}
}

func TestACallIDUsedAgainAtOnceGivesTwoRecords(t *testing.T) {
	r := standard(t)
	r.connect()
	r.ok("delete")
	a, b := r.connect()
	r.record("b", "bye caller null")
	talk(t, a, b, 5)
}

func TestAByeMakesRoomAtOnce(t *testing.T) {
	r := start(t, Config{MaxCalls: 1}, mediarelay.Config{})
	r.connect()
	r.ok("delete")
	r.ok("offer", plain, dict{"call-id": "next"})
	r.fails("limit reached", "offer", plain, dict{"call-id": "third"})
	r.ended("b", "bye caller null")
	r.fails("limit reached", "offer", plain, dict{"call-id": "third"})
}

func TestADeleteWithoutTagsIsForEveryCaller(t *testing.T) {
	r := standard(t)
	r.ok("offer", plain)
	r.ok("offer", plain, dict{"from-tag": "other"})
	r.ok("delete", noTags, noDelay)
	r.record("", "unanswered null null")
	r.record("", "unanswered null null")
}

func TestADeleteIsJudgedAfterARestart(t *testing.T) {
	var a, b *phone.Media
	r := start(t, Config{Restore: suspended(t, Config{}, func(r *rig) {
		a, b = r.connect()
		r.ok("delete")
	})}, mediarelay.Config{})
	r.goesOn(a, b, defaultGrace)
	mark := time.Now()
	talk(t, a, b, 5)
	r.judge(mark, maxOverrun)
	r.record("b", "bye caller null")
}
