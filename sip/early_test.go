package sip

import (
	"fmt"
	"testing"
)

func TestLateOffer(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.access.Media.Policy.Request = voipMetrics
		a, b := r.start()
		complete := func(invite *text, await func() *text) {
			equal(t, "the INVITE's body", invite.body, "")
			b.respond(invite, 200, b.sdp())
			ok := await()
			contains(t, ok.body, "a=rtcp-xr:voip-metrics", r.media.Addresses[0].String())
			a.ack(ok, a.sdp())
			equal(t, "the answer's host", mediaAt(b.receive("ACK"), 0).Addr(), r.media.Addresses[0])
			talk(a.endpoint, b.endpoint)
		}
		_, invite := ring(a, b)
		complete(invite, func() *text { return a.follow(200) })

		a.move()
		b.move()
		a.request("INVITE")
		complete(b.receive("INVITE"), func() *text { return a.receive("200 INVITE") })
		r.finish(a, b)
	})
}

func TestLateOfferWithoutAnswer(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b)
		b.respond(invite, 200, b.sdp())
		a.ack(a.follow(200))
		contains(t, b.receive("ACK").body, "m=audio 0 ")
		bothGetBye(a, b, "cause=488")
		r.ended("rejected by sbc, 200")
	})
}

func TestEarlyMediaMoves(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		b.respond(invite, 183, b.sdp())
		a.follow(183)
		talk(a.endpoint, b.endpoint)

		ours, announcement := a.far, b.move()
		b.respond(invite, 183, b.sdp("a=ptime:20"))
		a.follow(183)
		equal(t, "the relay's port", a.far, ours)
		packet := a.speak()
		b.hears(packet)
		announcement.missed(packet)
		pickUp(a, b, invite)
		r.finish(a, b)
	})
}

// prack acknowledges a reliable provisional response, and returns the PRACK as b received it.
func prack(a, b *party, invite, res *text, parts ...string) *text {
	a.t.Helper()
	a.request("PRACK", append(parts, fmt.Sprint("RAck: ", res.get("RSeq"), " ", res.cseq(), " INVITE"))...)
	req := b.accept("PRACK")
	a.receive("200 PRACK")
	equal(a.t, "RAck", req.get("RAck"), fmt.Sprint(res.get("RSeq"), " ", invite.cseq(), " INVITE"))
	return req
}

func TestPrackThenUpdateBeforeTheAnswer(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp(), "Supported: 100rel")
		equal(t, "Supported", invite.get("Supported"), "100rel")
		first := b.sdp()
		reliable := b.respond(invite, 183, first, "Require: 100rel", "RSeq: 9000")
		res := a.follow(183)
		equal(t, "Require", res.get("Require"), "100rel")
		invite.back(reliable.raw)
		a.expectAgain(res)
		prack(a, b, invite, res)

		a.move()
		a.reoffer(b, "UPDATE", a.sdp(), b.sdp())
		talk(a.endpoint, b.endpoint)
		b.move()
		b.reoffer(a, "UPDATE", b.sdp(), a.sdp())

		// The 200 repeats the first answer, which must not undo the UPDATE.
		ok := pickUp(a, b, invite, first)
		equal(t, "the 200's media host", mediaAt(ok, 0).Addr(), r.media.Addresses[0])
		r.finish(a, b)
	})
}

func TestAnswerInPrack(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, "Supported: 100rel")
		b.respond(invite, 183, b.sdp(), "Require: 100rel", "RSeq: 1")
		answer := prack(a, b, invite, a.follow(183), a.sdp())
		equal(t, "the answer's host", mediaAt(answer, 0).Addr(), r.media.Addresses[0])
		talk(a.endpoint, b.endpoint)
		pickUp(a, b, invite, b.sdp())
		r.finish(a, b)
	})
}

func TestUnusableAnswerInPrack(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		sent, invite := ring(a, b, "Supported: 100rel")
		b.respond(invite, 183, b.sdp(), "Require: 100rel", "RSeq: 1")
		a.follow(183)
		a.request("PRACK", "v=0\r\n", fmt.Sprint("RAck: 1 ", sent.cseq(), " INVITE"))
		a.receive("488 PRACK")
		a.refused(sent, 488)
		endByCancel(b, invite)
		r.ended("rejected by sbc, 488")
	})
}
