package ng

import (
	"fmt"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/mediarelay"
)

var (
	toB     = dict{"to-tag": "b"}
	fromB   = dict{"from-tag": "b", "to-tag": "a"}
	noDelay = dict{"delete delay": int64(0)}
)

func via(branch string) dict { return dict{"via-branch": branch} }
func code(status int64) dict { return dict{"SIP code": status} }

func TestCallGetsXRAndARecord(t *testing.T) {
	r := standard(t)
	a, b := newPhone(t), newPhone(t)
	r.pass("offer", a, b, dict{"from-uri": `"Alice" <sip:alice@a>;tag=a`, "to-uri": "sip:bob@b;user=phone"})
	r.pass("answer", b, a, toB)
	talk(t, a, b, 20)
	r.ok("delete", dict{"from-tag": "b"})

	c := r.ended("b", "bye callee null")
	if c.CallID != "call" || c.From != "sip:alice@a" || c.To != "sip:bob@b;user=phone" || c.Legs[0].Tag != "a" || c.AnsweredAt == nil {
		t.Errorf("record: %s", asJSON(c))
	}
	_, err := a.Wait(t.Context(), func(got phone.Received) bool {
		return len(phone.Blocks[*rtcp.VoIPMetricsReportBlock](got)) > 0
	})
	must(t, err)
}

func TestReoffersFromEitherSide(t *testing.T) {
	r := standard(t)
	a, b := newPhone(t), newPhone(t)
	r.pass("offer", a, b, via("1"))
	r.pass("answer", b, a, via("1"), toB)

	b = newPhone(t)
	r.pass("offer", b, a, via("2"), fromB)
	r.pass("answer", a, b, via("2"), fromB)
	talk(t, a, b, 5)

	a = newPhone(t)
	r.pass("offer", a, b, via("3"), toB)
	r.pass("answer", b, a, via("3"), toB)
	talk(t, a, b, 5)

	r.ok("delete", via("4"))
	r.ended("b", "bye caller null")
}

func TestReoffersWithoutAToTag(t *testing.T) {
	r := start(t, Config{Trunks: []mediarelay.Trunk{{Name: "core", Address: local}}}, mediarelay.Config{})
	a, b := newPhone(t), newPhone(t)
	r.pass("offer", a, b, dict{"direction": list{"default", "core"}})
	r.pass("answer", b, a, toB)

	// The side that stays is not given the new SDP, so its port must stay too.
	a = newPhone(t)
	r.ok("offer", dict{"sdp": string(a.SDP())})
	r.pass("answer", b, a, toB)
	talk(t, a, b, 5)

	b = newPhone(t)
	r.ok("offer", dict{"sdp": string(b.SDP()), "from-tag": "b"})
	r.pass("answer", a, b, fromB)
	talk(t, a, b, 5)

	r.ok("delete")
	if c := r.ended("b", "bye caller null"); c.Legs[1].Trunk != "core" {
		t.Errorf("the callee's trunk is %q", c.Legs[1].Trunk)
	}
}

func TestLateOffer(t *testing.T) {
	r := standard(t)
	a, b := newPhone(t), newPhone(t)
	r.pass("offer", b, a, fromB, code(200))
	r.pass("answer", a, b, fromB)
	talk(t, a, b, 5)
	r.ok("delete")
	if c := r.ended("b", "bye caller 200"); *c.Legs[0].Media[0].Signalled != a.Addr().String() {
		t.Errorf("the sides are swapped: %s", asJSON(c.Legs))
	}
}

func TestRepeatedOfferGetsTheSamePortsAndKeys(t *testing.T) {
	r := standard(t)
	encrypt := dict{"transport-protocol": "RTP/SAVP"}
	if first, again := r.ok("offer", plain, encrypt), r.ok("offer", plain, encrypt); first["sdp"] != again["sdp"] {
		t.Errorf("%q, then %q", first["sdp"], again["sdp"])
	}
	r.ok("delete", noDelay)
	r.ended("", "unanswered null null")
}

func TestParallelForks(t *testing.T) {
	// Fork x has early media, y takes the call, and z only rings.
	fork := func(t *testing.T, early, final dict) (r *rig, a, y *phone.Media) {
		r, a, y = standard(t), newPhone(t), newPhone(t)
		x := newPhone(t)
		if r.pass("offer", a, x, via("x")) == r.pass("offer", a, y, via("y")) {
			t.Error("two branches share ports")
		}
		r.pass("offer", a, newPhone(t), via("z"))
		r.pass("answer", x, a, via("x"), dict{"to-tag": "x"}, early)
		talk(t, a, x, 10)
		r.pass("answer", y, a, via("y"), dict{"to-tag": "y"}, final)
		return r, a, y
	}
	t.Run("with status codes", func(t *testing.T) {
		r, a, y := fork(t, code(183), code(200))
		r.fails("another may have taken the call", "answer", plain, via("z"), dict{"to-tag": "z"}, code(200))
		for _, loser := range []dict{via("x"), {"to-tag": "z"}} {
			r.fails("not found", "delete", loser, dict{"flags": list{"fatal"}})
		}
		talk(t, a, y, 5)
		r.ok("delete", dict{"to-tag": "y"})
		r.ended("y", "bye caller 200")
	})
	t.Run("without, and a late answer", func(t *testing.T) {
		r, a, y := fork(t, nil, nil)
		r.ok("answer", plain, via("z"), dict{"to-tag": "z"})
		talk(t, a, y, 5)
		r.ok("delete")
		r.ended("y", "bye caller null")
	})
	t.Run("without, and a delete for one branch", func(t *testing.T) {
		r, a, y := fork(t, nil, nil)
		r.ok("delete", via("x"))
		r.do("delete", via("x"))
		talk(t, a, y, 5)
		r.ok("delete", dict{"from-tag": "y"})
		r.ended("y", "bye callee null")
	})
}

func TestForksThatShareABranch(t *testing.T) {
	r := standard(t)
	a, x, y := newPhone(t), newPhone(t), newPhone(t)
	r.pass("offer", a, x)
	r.pass("answer", x, a, dict{"to-tag": "x"})
	talk(t, a, x, 5)
	r.pass("offer", a, y)
	r.pass("answer", y, a, dict{"to-tag": "y"})
	talk(t, a, y, 5)
	r.ok("delete")
	r.ended("y", "bye caller null")
}

func TestChallengeAndFailoverGiveOneRecord(t *testing.T) {
	for name, branches := range map[string][]string{"no via-branch": {"", "", ""}, "via-branch": {"1", "2", "3"}} {
		t.Run(name, func(t *testing.T) {
			r := start(t, Config{Trunks: []mediarelay.Trunk{{Name: "backup", Address: local}}}, mediarelay.Config{})
			a, b := newPhone(t), newPhone(t)
			r.pass("offer", a, b, via(branches[0]))
			r.ok("delete", via(branches[0]))
			r.pass("offer", a, b, via(branches[1]))
			r.ok("answer", plain, via(branches[1]), dict{"to-tag": "busy"}, code(183))
			r.ok("delete", via(branches[1]), code(503))
			r.pass("offer", a, b, via(branches[2]), dict{"direction": list{"default", "backup"}})
			r.pass("answer", b, a, via(branches[2]), toB, code(200))
			talk(t, a, b, 5)
			r.ok("delete")
			if c := r.ended("b", "bye caller 200"); c.Legs[1].Trunk != "backup" {
				t.Errorf("the callee's trunk is %q", c.Legs[1].Trunk)
			}
		})
	}
}

func TestDeleteBeforeAnAnswer(t *testing.T) {
	for status, want := range map[int64]string{
		0: "unanswered null null", 487: "cancel caller 487", 486: "rejected null 486", 408: "timeout null 408",
	} {
		r := start(t, Config{DeleteDelay: 50 * time.Millisecond}, mediarelay.Config{})
		r.ok("offer", plain)
		r.ok("delete", code(status))
		deleted := time.Now()
		if c := r.ended("", want); c.AnsweredAt != nil || c.EndedAt.After(deleted) {
			t.Errorf("want no answer, and an end by %v: %s", deleted, asJSON(c))
		}
	}
}

func TestAnswerCrossesCancel(t *testing.T) {
	r := standard(t)
	a, b := newPhone(t), newPhone(t)
	r.pass("offer", a, b)
	r.ok("delete")
	r.pass("answer", b, a, toB, code(200))
	talk(t, a, b, 5)
	r.ok("delete")
	r.ended("b", "bye caller 200")
}

func TestQueryTellsOfAnAnswerWithoutSDP(t *testing.T) {
	r := standard(t)
	r.connect(code(183))
	r.ok("query", toB, code(200))
	r.ok("delete")
	r.ended("b", "bye caller 200")
}

func TestDeleteNeverComes(t *testing.T) {
	r := start(t, Config{RingTimeout: 20 * time.Millisecond}, mediarelay.Config{})
	r.ok("offer", plain)
	r.ended("", "timeout sbc null")

	r = start(t, Config{}, mediarelay.Config{Timeout: 20 * time.Millisecond})
	r.connect()
	r.ended("b", "media_timeout sbc null")
	r.fails("Unknown call-id", "query")
}

func TestCloseGivesRecords(t *testing.T) {
	r := standard(t)
	r.connect()
	must(t, r.server.Close())
	r.ended("b", "shutdown sbc null")
}

func TestCallersThatShareACallID(t *testing.T) {
	r := standard(t)
	for i := range maxCallers {
		r.ok("offer", plain, dict{"from-tag": fmt.Sprint(i)})
	}
	r.fails("already have this Call-ID", "offer", plain)
	r.ok("delete", dict{"from-tag": "3"}, noDelay)
	if c := r.ended("", "unanswered null null"); c.Legs[0].Tag != "3" {
		t.Errorf("the call from %q ended", c.Legs[0].Tag)
	}
	r.ok("query", dict{"from-tag": "4"})
}

func TestBranchesAreBounded(t *testing.T) {
	r := standard(t)
	for i := range maxBranches {
		r.ok("offer", plain, via(fmt.Sprint(i)))
	}
	r.fails("branches", "offer", plain, via("more"))
}
