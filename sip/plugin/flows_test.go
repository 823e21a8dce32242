package plugin

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/emiago/sipgo/sip"
	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestACallAndItsRecord(t *testing.T) {
	r := newRig(t, Config{SIPAddress: netip.MustParseAddrPort("127.0.0.1:5070")})
	forAlice, forBob := r.connect()
	if !strings.Contains(forBob, "a=rtcp-xr:voip-metrics") {
		t.Errorf("the default policy should ask for reports:\n%s", forBob)
	}
	r.wantAudio(r.alice, forAlice, r.bob)
	r.wantAudio(r.bob, forBob, r.alice)
	r.forward(r.request(r.bob, r.alice, "BYE", 1, ""))

	rec := r.wantEnd("bye callee 200")
	if rec.CallID != "call" || rec.From != "sip:alice@example.com" || rec.To != "sip:1000@example.com" || rec.AnsweredAt == nil || rec.Node == "" {
		t.Errorf("record: %+v", rec)
	}
	for side, p := range []*party{r.alice, r.bob} {
		l := rec.Legs[side]
		want := []any{"default", "call", p.name, new(p.name + "'s phone"), &record.Signalling{Transport: "udp", Local: "127.0.0.1:5070", Remote: p.source()}}
		if diff := cmp.Diff(want, []any{l.Trunk, l.CallID, l.Tag, l.UserAgent, l.Signalling}); diff != "" {
			t.Errorf("%s's leg (-want +got):\n%s", p.name, diff)
		}
	}
	r.wantNoMoreRecords()
}

func TestRefusalNamesItsCause(t *testing.T) {
	r := newRig(t, Config{})
	invite := r.request(r.alice, nil, "INVITE", 1, r.alice.sdp(), `P-Asserted-Identity: "A, B" <tel:+33-12>, <sip:other@example.com>`)
	r.forward(invite)
	busy := r.response(r.bob, invite, 486, "", `Reason: Q.850;cause=17;text="User busy"`)
	busy.Reason = "Busy Here"
	r.forward(busy)
	rec := r.wantEnd("rejected callee 486")
	want := []any{new(`The callee refused the call with 486 Busy Here (Q.850 cause 17, "User busy").`), new(17), new(invite.Recipient.User), new("+3312"), true}
	if diff := cmp.Diff(want, []any{rec.End.Detail, rec.End.Q850Cause, rec.Dialled, rec.Asserted, rec.PostDialDelayMS != nil}); diff != "" {
		t.Error(diff)
	}
}

func TestLateOffer(t *testing.T) {
	r := newRig(t, Config{})
	forAlice := r.forward(r.response(r.bob, r.invite(""), 200, r.bob.sdp()))
	forBob := r.forward(r.request(r.alice, r.bob, "ACK", 1, r.alice.sdp()))
	r.wantAudio(r.alice, forAlice, r.bob)
	r.wantAudio(r.bob, forBob, r.alice)

	// Bob asks for an offer, and answers from a new address.
	moved, reinvite := r.party("bob"), r.request(r.bob, r.alice, "INVITE", 1, "")
	r.forward(reinvite)
	r.forward(r.response(r.alice, reinvite, 200, r.alice.sdp()))
	r.wantAudio(r.alice, r.forward(r.request(r.bob, r.alice, "ACK", 1, moved.sdp())), moved)
	r.hangUp(r.bob)
}

func TestPrackAnswersAndUpdateMoves(t *testing.T) {
	r := newRig(t, Config{})
	invite := r.invite("")
	forAlice := r.forward(r.response(r.bob, invite, 183, r.bob.sdp(), "Require: 100rel", "RSeq: 1"))
	prack := r.request(r.alice, r.bob, "PRACK", 2, r.alice.sdp(), "RAck: 1 1 INVITE")
	r.wantAudio(r.bob, r.forward(prack), r.alice)
	r.forward(r.response(r.bob, prack, 200, ""))
	r.wantAudio(r.alice, forAlice, r.bob)

	moved := r.party("bob")
	update := r.request(r.bob, r.alice, "UPDATE", 1, moved.sdp())
	forAlice = r.forward(update)
	r.forward(r.response(r.alice, update, 200, r.alice.sdp()))
	r.forward(r.response(r.bob, invite, 200, ""))
	r.forward(r.request(r.alice, r.bob, "ACK", 1, ""))
	r.wantAudio(r.alice, forAlice, moved)
	r.hangUp(r.bob)
}

func TestARefusedReinviteChangesNothing(t *testing.T) {
	for _, status := range []int{407, 487, 488} {
		r := newRig(t, Config{})
		forAlice, _ := r.connect()
		moved := r.party("bob")
		reinvite := r.request(r.bob, r.alice, "INVITE", 1, moved.sdp())
		r.forward(reinvite)
		r.refused(r.request(r.alice, r.bob, "INVITE", 2, r.alice.sdp()), 491)
		r.forward(r.request(r.bob, r.alice, "CANCEL", 1, ""))
		r.forward(r.response(r.alice, reinvite, status, ""))
		r.wantAudio(r.alice, forAlice, r.bob)

		again := r.request(r.bob, r.alice, "INVITE", 2, moved.sdp())
		forAlice = r.forward(again)
		r.forward(r.response(r.alice, again, 200, r.alice.sdp()))
		r.wantAudio(r.alice, forAlice, moved)
		r.hangUp(r.bob)
	}
}

func TestAnUnusableReofferIsRefusedAndTheCallGoesOn(t *testing.T) {
	r := newRig(t, Config{})
	forAlice, _ := r.connect()
	refusal := r.refused(r.request(r.bob, r.alice, "INVITE", 1, "nonsense"), 488)
	if got := refusal.To().Value(); got != "<sip:1000@example.com>;tag=alice" || !strings.HasPrefix(header(refusal, "Warning"), "399 ") {
		t.Errorf("refusal:\n%s", refusal)
	}
	r.forward(refusal) // as a host does that shows the plugin all its responses
	r.wantAudio(r.alice, forAlice, r.bob)
	r.hangUp(r.bob)
}

func TestForks(t *testing.T) {
	r := newRig(t, Config{})
	carol, invite := r.party("carol"), r.invite(r.alice.sdp())
	if second := r.forward(r.request(r.alice, nil, "INVITE", 1, r.alice.sdp())); second != string(invite.Body()) {
		t.Errorf("the second branch was offered\n%s", second)
	}
	fromBob := r.forward(r.response(r.bob, invite, 183, r.bob.sdp()))
	r.wantAudio(r.alice, fromBob, r.bob)
	r.wantAudio(r.alice, r.forward(r.response(carol, invite, 183, carol.sdp())), carol)

	r.forward(r.response(r.bob, invite, 200, ""))
	r.wantDeclined(r.forward(r.response(carol, invite, 200, carol.sdp())))
	r.forward(r.request(r.alice, carol, "ACK", 1, ""))
	r.forward(r.request(r.alice, carol, "BYE", 2, ""))
	r.forward(r.response(r.party("dave"), invite, 486, ""))
	r.wantAudio(r.alice, fromBob, r.bob)
	if l := r.hangUp(r.bob).Legs[1]; l.Signalling.Remote != r.bob.source() || l.Tag != "bob" {
		t.Errorf("the callee's leg is not Bob's: %+v", l)
	}
}

func TestUnansweredCalls(t *testing.T) {
	cancel := func(r *rig) { r.forward(r.request(r.alice, nil, "CANCEL", 1, "")) }
	for name, tc := range map[string]struct {
		play func(r *rig, invite *sip.Request)
		want string
	}{
		"busy": {func(r *rig, invite *sip.Request) { r.forward(r.response(r.bob, invite, 486, "")) }, "rejected callee 486"},
		"CANCEL": {func(r *rig, invite *sip.Request) {
			cancel(r)
			r.forward(r.response(r.bob, invite, 487, ""))
		}, "cancel caller 487"},
		"487 before its CANCEL": {func(r *rig, invite *sip.Request) {
			r.forward(r.response(r.bob, invite, 487, ""))
			cancel(r)
		}, "cancel caller 487"},
		"CANCEL and no final response": {func(r *rig, _ *sip.Request) {
			r.transactionTimeout = 0
			cancel(r)
		}, "cancel caller -"},
		"CANCEL and another attempt": {func(r *rig, _ *sip.Request) {
			cancel(r)
			r.refused(r.request(r.alice, nil, "INVITE", 2, "nonsense"), 488)
			first := <-r.records
			r.wantEnd("rejected sbc 488")
			r.records <- first
		}, "cancel caller -"},
		"early BYE": {func(r *rig, invite *sip.Request) {
			r.forward(r.request(r.alice, r.bob, "BYE", 2, ""))
			r.forward(r.response(r.bob, invite, 487, ""))
		}, "bye caller 487"},
		"the host's timeout": {func(r *rig, invite *sip.Request) {
			r.forward(sip.NewResponseFromRequest(invite, 408, "Request Timeout", nil))
		}, "timeout sbc 408"},
		"the host's refusal": {func(r *rig, invite *sip.Request) {
			r.forward(sip.NewResponseFromRequest(invite, 503, "Service Unavailable", nil))
		}, "rejected sbc 503"},
		"the host hangs up": {func(r *rig, invite *sip.Request) { r.End(invite) }, "operator sbc -"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Config{})
			invite := r.invite(r.alice.sdp())
			r.forward(r.response(r.bob, invite, 180, ""))
			tc.play(r, invite)
			if rec := r.wantEnd(tc.want); rec.AnsweredAt != nil || rec.Legs[1].Signalling.Remote != r.bob.source() {
				t.Errorf("record: %+v", rec)
			}
			r.wantNoMoreRecords()
		})
	}
}

func TestAnAnswerThatCrossesACancelStands(t *testing.T) {
	r := newRig(t, Config{})
	invite := r.invite(r.alice.sdp())
	r.forward(r.request(r.alice, nil, "CANCEL", 1, ""))
	r.wantAudio(r.alice, r.forward(r.response(r.bob, invite, 200, r.bob.sdp())), r.bob)
	r.hangUp(r.bob)
}

// sipgo's Server answers a cancelled INVITE by itself.
func TestAnAnswerAfterTheHostsOwn487IsDeclined(t *testing.T) {
	r := newRig(t, Config{})
	invite := r.invite(r.alice.sdp())
	r.forward(r.request(r.alice, nil, "CANCEL", 1, ""))
	r.forward(r.response(r.bob, invite, 487, ""))
	if late := r.forward(r.response(r.bob, invite, 200, r.bob.sdp())); !strings.Contains(late, "m=audio 0 ") {
		t.Errorf("the late answer has\n%s", late)
	}
}

func TestAuthenticationMakesOneCall(t *testing.T) {
	r := newRig(t, Config{MaxCalls: 1})
	first := r.invite(r.alice.sdp())
	r.forward(r.response(r.bob, first, 407, ""))
	second := r.request(r.alice, nil, "INVITE", 2, r.alice.sdp())
	r.forward(second)
	r.forward(r.response(r.bob, second, 401, ""))
	third := r.request(r.alice, nil, "INVITE", 3, r.alice.sdp())
	r.forward(third)

	// What is left of the first attempt does not disturb the last.
	if late := r.forward(r.request(r.alice, nil, "INVITE", 1, r.alice.sdp())); late != string(first.Body()) {
		t.Errorf("the first INVITE now has\n%s", late)
	}
	r.forward(r.response(r.bob, first, 407, ""))
	r.forward(r.request(r.alice, r.bob, "ACK", 1, ""))
	r.wantAudio(r.alice, r.forward(r.response(r.bob, third, 200, r.bob.sdp())), r.bob)
	r.wantAudio(r.bob, string(third.Body()), r.alice)
	r.hangUp(r.bob)
}

func TestAChallengeThatIsNotMetIsRecorded(t *testing.T) {
	for _, waits := range []bool{true, false} {
		r := newRig(t, Config{})
		if waits {
			r.transactionTimeout = 0
		}
		r.forward(r.response(r.bob, r.invite(r.alice.sdp()), 407, ""))
		if !waits {
			r.close()
		}
		r.wantEnd("rejected callee 407")
		r.wantNoMoreRecords()
	}
}

func TestEachOtherAttemptHasItsRecord(t *testing.T) {
	r := newRig(t, Config{})
	r.forward(r.response(r.bob, r.invite(r.alice.sdp()), 302, ""))
	r.wantEnd("rejected callee 302")
	r.forward(r.request(r.alice, nil, "INVITE", 2, r.alice.sdp())) // whose refusal the host does not show
	last := r.request(r.alice, nil, "INVITE", 3, r.alice.sdp())
	r.forward(last)
	r.wantEnd("unanswered - -")
	forAlice := r.forward(r.response(r.bob, last, 200, r.bob.sdp()))
	r.refused(r.request(r.alice, nil, "INVITE", 4, r.alice.sdp()), 481)
	r.wantAudio(r.alice, forAlice, r.bob)
	r.hangUp(r.bob)
}

func TestMultipart(t *testing.T) {
	const (
		contentType = "Content-Type: multipart/mixed;boundary=b"
		before      = "--b\r\nContent-Type: application/isup\r\n\r\n\x01\x00\xff\n\r\n--b\r\nContent-Type: application/sdp\r\n\r\n"
		after       = "\r\n--b--\r\n"
	)
	r := newRig(t, Config{})
	invite := r.request(r.alice, nil, "INVITE", 1, before+r.alice.sdp()+after, contentType)
	forBob := r.forward(invite)
	forAlice := r.forward(r.response(r.bob, invite, 200, before+r.bob.sdp()+after, contentType))
	for _, body := range []string{forAlice, forBob} {
		if !strings.HasPrefix(body, before) || !strings.HasSuffix(body, after) {
			t.Errorf("the other part was changed: %q", body)
		}
	}
	r.wantAudio(r.alice, forAlice, r.bob)
	r.wantAudio(r.bob, forBob, r.alice)
	r.hangUp(r.bob)
}

// requiring gives one side a trunk that requires VoIP metrics.
func requiring(side mediarelay.Side) Config {
	var trunks [2]*mediarelay.Trunk
	trunks[side] = &mediarelay.Trunk{Name: "strict", Policy: sdpxr.Policy{Require: []sdpxr.Token{{Name: "voip-metrics"}}}}
	return Config{Trunks: func(*sip.Request) (_, _ *mediarelay.Trunk) { return trunks[0], trunks[1] }}
}

func TestPolicyRefusesAnOffer(t *testing.T) {
	r := newRig(t, requiring(mediarelay.Caller))
	refusal := r.refused(r.request(r.alice, nil, "INVITE", 1, r.alice.sdp()), 488)
	if warning := header(refusal, "Warning"); !strings.HasPrefix(warning, "399 ") || !strings.Contains(warning, "voip-metrics") {
		t.Errorf("Warning: %s", warning)
	}
	if again := r.refused(r.request(r.alice, nil, "INVITE", 1, r.alice.sdp()), 488); again.String() != refusal.String() || tag(again.To().Params) == "" {
		t.Errorf("refused with\n%sand then with\n%s", refusal, again)
	}
	if rec := r.wantEnd("policy sbc 488"); rec.Legs[0].Trunk != "strict" || rec.Legs[1].Signalling != nil {
		t.Errorf("legs: %+v", rec.Legs)
	}
	r.wantNoMoreRecords()
}

func TestAnAnswerThatCannotBeRelayedEndsTheCall(t *testing.T) {
	t.Run("in a response", func(t *testing.T) {
		r := newRig(t, requiring(mediarelay.Callee))
		invite := r.invite(r.alice.sdp())
		r.wantDeclined(r.forward(r.response(r.bob, invite, 183, r.bob.sdp())))
		r.wantEnd("policy sbc -")
		r.wantDeclined(r.forward(r.response(r.bob, invite, 200, r.bob.sdp())))
		r.wantNoMoreRecords()
	})
	t.Run("in an ACK", func(t *testing.T) {
		r := newRig(t, requiring(mediarelay.Caller))
		r.forward(r.response(r.bob, r.invite(""), 200, r.bob.sdp()))
		r.wantDeclined(r.forward(r.request(r.alice, r.bob, "ACK", 1, r.alice.sdp())))
		r.wantEnd("policy sbc 200")
	})
	t.Run("in a PRACK", func(t *testing.T) {
		r := newRig(t, requiring(mediarelay.Caller))
		r.forward(r.response(r.bob, r.invite(""), 183, r.bob.sdp()))
		r.refused(r.request(r.alice, r.bob, "PRACK", 2, r.alice.sdp()), 488)
		r.wantEnd("policy sbc -")
	})
}

func TestMessagesOfNoCall(t *testing.T) {
	r := newRig(t, Config{})
	if got := r.forward(r.request(r.alice, nil, "MESSAGE", 1, "hello", "Content-Type: text/plain")); got != "hello" {
		t.Errorf("the text became %q", got)
	}
	r.forward(r.request(r.alice, r.bob, "BYE", 2, ""))
	r.wantDeclined(r.forward(r.response(r.bob, r.request(r.alice, nil, "OPTIONS", 3, ""), 200, r.bob.sdp())))
	r.refused(r.request(r.alice, r.bob, "INVITE", 4, r.alice.sdp()), 481)
	for _, name := range []string{"From", "To", "Call-ID", "CSeq"} {
		req := r.request(r.alice, nil, "INVITE", 1, r.alice.sdp())
		req.RemoveHeader(name)
		r.refused(req, 400)
	}
	r.wantNoMoreRecords()
}

// These are legal (RFC 3261 §7.3), but sipgo's accessors do not read them as meant.
func TestHeadersInUnusualForms(t *testing.T) {
	r := newRig(t, Config{})
	const form = "%s\r\nv: SIP/2.0/UDP 127.0.0.1\r\nf: <sip:a@b> ; tag = alice\r\nt: <sip:c@d>%s\r\ni: call\r\nCSeq: 1  INVITE\r\nc: Application/SDP\r\nl: %d\r\n\r\n%s"
	forward := func(from *party, start, toTag string) string {
		msg, err := sip.ParseMessage(fmt.Appendf(nil, form, start, toTag, len(from.sdp()), from.sdp()))
		must(t, err)
		msg.SetSource(from.source())
		return r.forward(msg)
	}
	forward(r.alice, "INVITE sip:c@d SIP/2.0", "")
	r.wantAudio(r.alice, forward(r.bob, "SIP/2.0 200 OK", ";TAG=bob"), r.bob)
	r.hangUp(r.bob)
}
