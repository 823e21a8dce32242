package analyze

import (
	"slices"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

func TestCallIDUsedAgain(t *testing.T) {
	// attempt is an INVITE, its final response and the ACK.
	attempt := func(fromTag, cseq, branch, status string) []message {
		return []message{
			{start: "INVITE", cseq: cseq + " INVITE", branch: branch, fromTag: fromTag},
			{start: status, cseq: cseq + " INVITE", branch: branch, fromTag: fromTag, toTag: "b"},
			{start: "ACK", cseq: cseq + " ACK", branch: branch, fromTag: fromTag, toTag: "b"},
		}
	}
	bye := func(fromTag string) []message {
		return []message{{start: "BYE", cseq: "9 BYE", fromTag: fromTag, toTag: "b", back: true}}
	}
	first, busy, fork := attempt("", "1", "", "200"), attempt("", "1", "", "486"), attempt("", "1", "p", "200")[:1]
	pause := slices.Repeat([]message{{start: "OPTIONS", cseq: "1 OPTIONS", callID: "x"}}, 8)
	const (
		whole, open, refused = "call bye by callee (200)", "call capture_end (200)", "call rejected by callee (486)"
		overProxy            = "\r\nVia: SIP/2.0/UDP caller;branch=z9hG4bKu"
	)
	for name, tt := range map[string]struct {
		messages [][]message
		want     []string
	}{
		"new tags":             {[][]message{first, bye(""), attempt("2", "1", "2", "200"), bye("2")}, []string{whole, whole}},
		"new tags, at once":    {[][]message{first, attempt("2", "1", "2", "200"), bye("")}, []string{whole, open}},
		"the same tags":        {[][]message{first, bye(""), attempt("", "10", "2", "486")}, []string{whole, refused}},
		"replayed":             {[][]message{first, bye(""), first, bye("")}, []string{whole, whole}},
		"replayed later":       {[][]message{first, bye(""), pause, first, bye("")}, []string{whole, whole}},
		"replayed by a proxy":  {[][]message{first[:1], fork, first[1:], bye(""), first[:1], fork, first[1:]}, []string{whole, open}},
		"the BYE is resent":    {[][]message{first, bye(""), busy[:1], bye(""), busy[1:]}, []string{whole, refused}},
		"the BYE is not seen":  {[][]message{first, attempt("", "2", "2", "200"), bye("")}, []string{open, whole}},
		"dialled again":        {[][]message{busy, attempt("", "2", "2", "200")}, []string{refused, open}},
		"a refusal replayed":   {[][]message{busy, busy}, []string{refused, refused}},
		"resent across a 486":  {[][]message{busy[:2], busy}, []string{refused}},
		"resent across a 200":  {[][]message{first[:2], first, bye("")}, []string{whole}},
		"challenged":           {[][]message{attempt("", "1", "", "407"), attempt("", "2", "2", "200"), bye("")}, []string{whole}},
		"challenged, new tag":  {[][]message{attempt("", "1", "", "401"), attempt("2", "2", "2", "200"), bye("2")}, []string{whole}},
		"another server":       {[][]message{attempt("", "1", "", "503"), attempt("", "1", "2", "200")[:1], pause, attempt("", "1", "2", "200")[1:]}, []string{open}},
		"one fork, then more":  {[][]message{attempt("", "1", "p"+overProxy, "486"), attempt("", "1", "q"+overProxy, "200")}, []string{open}},
		"a fork never replies": {[][]message{first[:1], fork, first[1:], bye(""), fork, pause, fork}, []string{whole}},
	} {
		t.Run(name, func(t *testing.T) {
			s := &scene{TB: t}
			for i, m := range slices.Concat(tt.messages...) {
				s.alice(time.Duration(i)*second, m)
			}
			calls, _ := s.run()
			slices.SortFunc(calls, func(a, b *record.Call) int { return a.StartedAt.Compare(b.StartedAt) })
			expect(t, calls, tt.want...)
		})
	}
}

func TestCallsWithOneCallIDKeepTheirOwnMedia(t *testing.T) {
	s := &scene{TB: t}
	for i, lost := range [][]int{nil, {10, 20, 30, 40, 50, 60, 70, 80, 90, 95}} {
		start := time.Duration(i) * 2300 * ms
		s.connect(start, "1", sdp(aliceRTP), sdp(bobRTP))
		s.rtp(start+200*ms, aliceRTP, bobRTP, 0xa, 100, lost...)
		s.rtp(start+200*ms, bobRTP, aliceRTP, 0xb, 100)
		s.hangUp(start+2200*ms, "1")
	}
	calls, _ := s.run()
	expect(t, calls, "call1 bye by caller (200); caller 0xa 100/100; callee 0xb 100/100", "call1 bye by caller (200); caller 0xa 90/100; callee 0xb 100/100")
	equal(t, "verdicts", []string{verdict(calls[0]), verdict(calls[1])}, []string{"", "loss caller inbound"})
}
