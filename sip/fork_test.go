package sip

import (
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// forked is a call that a proxy behind the callee's trunk has sent to two phones.
// It returns the caller's view of each dialog, and the phones.
func forked(r *rig, offer bool) (a [2]*party, b [2]*party, invite *text) {
	a[0], b[0] = r.start()
	parts := []string{"Supported: 100rel"}
	if offer {
		parts = append(parts, a[0].sdp())
	}
	_, invite = ring(a[0], b[0], parts...)
	a[1], b[1] = new(*a[0]), r.party(r.east)
	b[1].join(invite)
	return a, b, invite
}

func TestForksHaveTheirOwnDialogsAndMedia(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b, invite := forked(r, true)
		for i := range b {
			b[i].respond(invite, 183, b[i].sdp(), "Require: 100rel", "RSeq: 1")
			prack(a[i], b[i], invite, a[i].follow(183))
			talk(a[i].endpoint, b[i].endpoint)
		}
		if a[0].remote == a[1].remote {
			t.Errorf("both forks reached the caller as %s", a[0].remote)
		}

		// The first fork wins without repeating its answer.
		early := a[0].remote
		pickUp(a[0], b[0], invite)
		equal(t, "the winner's To", a[0].remote, early)
		packet, stale := a[0].speak(), b[1].speak()
		b[0].hears(packet)
		a[1].request("INFO")
		a[1].receive("481 INFO")
		r.finish(a[0], b[0])
		b[1].missed(packet)
		a[0].missed(stale)
	})
}

func TestWinnerHasAnotherTagAndCodec(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b, invite := forked(r, true)
		b[0].respond(invite, 183, b[0].sdp())
		a[0].follow(183)
		b[0].move()
		b[0].reoffer(a[0], "UPDATE", b[0].sdp("a=sendonly"), a[0].sdp("a=recvonly"))

		b[1].format = 8
		contains(t, pickUp(a[1], b[1], invite, b[1].sdp()).body, "RTP/AVP 8")
		equal(t, "codec", *stream(r.finish(a[1], b[1]), b[1].endpoint).Codec, "PCMA")
	})
}

func TestSecondAnswerIsDismissed(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b, invite := forked(r, true)
		b[1].respond(invite, 180, "Require: 100rel", "RSeq: 1")
		early := prack(a[1], b[1], invite, a[1].follow(180))
		pickUp(a[0], b[0], invite, b[0].sdp())

		second := b[1].respond(invite, 200, b[1].sdp())
		ack := b[1].receive("ACK")
		equal(t, "the ACK's CSeq", ack.cseq(), invite.cseq())
		equal(t, "the BYE's CSeq", b[1].accept("BYE").cseq(), early.cseq()+1)
		invite.back(second.raw)
		b[1].expectAgain(ack)
		r.finish(a[0], b[0])
	})
}

// A reload keeps an old routing for as long as it counts a call.
func TestForkThatAnswersAfterTheCallHasGone(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b, invite := forked(r, true)
		pickUp(a[0], b[0], invite, b[0].sdp())
		gone := r.server.calls.All()[0]
		r.finish(a[0], b[0])
		testenv.Eventually(t, "the call to leave the table", r.server.calls.Empty)
		c, d := r.caller(r.west, "2"), r.party(r.east)
		connect(c, d)

		b[1].respond(invite, 200, b[1].sdp())
		b[1].receive("ACK")
		b[1].accept("BYE")
		testenv.Eventually(t, "the fork to be dismissed", func() (done bool) {
			gone.Run(func() { done = !gone.Busy() })
			return done
		})
		equal(t, "the routing's calls", r.server.router.Table().Calls.Load(), 1)
		r.finish(c, d)
	})
}

func TestForkedLateOffers(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b, invite := forked(r, false)
		for i := range b {
			b[i].respond(invite, 183, b[i].sdp(), "Require: 100rel", "RSeq: 1")
		}
		responses := [2]*text{a[0].follow(183), a[1].follow(183)}
		for i := range b {
			prack(a[i], b[i], invite, responses[i], a[i].sdp())
			talk(a[i].endpoint, b[i].endpoint)
		}
		pickUp(a[0], b[0], invite)

		third := r.party(r.east)
		third.join(invite)
		third.respond(invite, 200, third.sdp())
		contains(t, third.receive("ACK").body, "m=audio 0 RTP/AVP 0")
		third.accept("BYE")
		r.finish(a[0], b[0])
	})
}

func TestByeEndsOneEarlyDialog(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b, invite := forked(r, true)
		for i := range b {
			b[i].respond(invite, 180)
			a[i].follow(180)
		}
		a[0].hangUp(b[0])
		pickUp(a[1], b[1], invite, b[1].sdp())
		r.finish(a[1], b[1])
	})
}

func TestAnswerCrossesCancel(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp())
		b.respond(invite, 183, b.sdp())
		a.follow(183)
		talk(a.endpoint, b.endpoint)
		a.sibling("CANCEL", sent)
		a.expect("200 CANCEL")
		a.refused(sent, 487)

		cancel := b.expect("CANCEL")
		b.respond(invite, 200, b.sdp())
		b.respond(cancel, 200)
		b.receive("ACK")
		b.accept("BYE")
		a.idle()
		equal(t, "early streams", len(r.ended("cancel by caller, 487").Streams), 2)
	})
}

func TestAnswerUnderANewTagWithoutSDP(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		b.respond(invite, 183, b.sdp())
		a.follow(183)
		b.tag += "x"
		pickUp(a, b, invite)
		talk(a.endpoint, b.endpoint)
		b.reoffer(a, "INVITE", b.sdp(), a.sdp())
		r.finish(a, b)
	})
}
