package sip

import (
	"fmt"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

func TestCallAndItsRecord(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp())
		equal(t, "Request-URI", invite.uri(), "sip:1234@"+b.addr.String())
		equal(t, "Max-Forwards", invite.get("Max-Forwards"), "69")
		equal(t, "the offer's host", mediaAt(invite, 0).Addr(), r.media.Addresses[0])
		b.respond(invite, 180)
		ringing := a.follow(180)
		ok := pickUp(a, b, invite, b.sdp())
		equal(t, "the 200's tag", ok.tag("To"), ringing.tag("To"))
		equal(t, "the 200's Via", ok.get("Via"), sent.get("Via"))
		equal(t, "calls in progress", r.metric("xrsbc_calls_in_progress", ""), 1)
		for range 4 {
			talk(a.endpoint, b.endpoint)
		}
		rec := r.finish(a, b)

		equal(t, "call", rec.CallID+" "+rec.From+" "+rec.To, a.callID+" "+inBrackets(a.local)+" "+sent.uri())
		for i, want := range []string{
			fmt.Sprint("access ", a.callID, " caller/1 udp ", a.server, " ", a.addr),
			fmt.Sprint("core ", b.callID, " callee/1 udp ", b.server, " ", b.addr),
		} {
			l := rec.Legs[i]
			equal(t, "leg", strings.Join([]string{l.Trunk, l.CallID, *l.UserAgent, l.Signalling.Transport, l.Signalling.Local, l.Signalling.Remote}, " "), want)
		}
		equal(t, "packets", stream(rec, a.endpoint).Measured.PacketsReceived, 5)
		equal(t, "calls ended", r.metric("xrsbc_calls_ended_total", "bye"), 1)
		testenv.Eventually(t, "two 2xx to be counted", func() bool { return r.metric("xrsbc_sip_responses_total", "2xx") == 2 })
		equal(t, "1xx sent", r.metric("xrsbc_sip_responses_total", "1xx"), 2)
	})
}

func TestCalleeHangsUp(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		b.request("BYE", "Reason: Q.850;cause=16")
		bye := a.accept("BYE")
		b.receive("200 BYE")
		equal(t, "Request-URI", bye.uri(), inBrackets(a.contact()))
		equal(t, "Reason", bye.get("Reason"), "Q.850;cause=16")
		r.ended("bye by callee, 200")
	})
}

func TestByeIsAnsweredBeforeTheFarEndDoes(t *testing.T) {
	r := newRig(t, B2BUA)
	a, b := r.start()
	connect(a, b)
	a.request("BYE")
	a.receive("200 BYE")
	r.ended("bye by caller, 200")
	b.accept("BYE")
}

func TestByesCross(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		a.request("BYE")
		bye := b.receive("BYE")
		b.request("BYE")
		b.receive("200 BYE")
		b.respond(bye, 200)
		a.receive("200 BYE")
		r.ended("bye by caller, 200")
	})
}

func TestRejectionThenSameCallID(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp())
		b.respond(invite, 486, "Reason: Q.850;cause=17")
		b.expect("ACK")
		equal(t, "Reason", a.refused(sent, 486).get("Reason"), "Q.850;cause=17")
		r.ended("rejected by callee, 486")

		connect(a, b)
		r.finish(a, b)
	})
}

func TestCancel(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp())
		b.respond(invite, 180)
		a.expect("180 INVITE")
		a.sibling("CANCEL", sent, `Reason: SIP;cause=200;text="Call completed elsewhere"`)
		a.expect("200 CANCEL")
		a.refused(sent, 487)
		r.ended("cancel by caller, 487")
		contains(t, endByCancel(b, invite).get("Reason"), "completed elsewhere")
	})
}

// endByCancel plays a callee whose INVITE is cancelled, and returns the CANCEL.
func endByCancel(b *party, invite *text) *text {
	b.t.Helper()
	cancel := b.expect("CANCEL")
	equal(b.t, "the CANCEL's Via", cancel.get("Via"), invite.all("Via")[0])
	b.respond(cancel, 200)
	b.respond(invite, 487)
	b.expect("ACK")
	return cancel
}

func TestBackToBackMessagesKeepTheirOrder(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		_, b := r.start()
		for range 20 {
			a := r.caller(r.west, "1")
			sent := a.request("INVITE", a.sdp())
			a.sibling("CANCEL", sent) // before any To tag
			a.expect("200 CANCEL")
			a.refused(sent, 487)
			r.ended("cancel by caller, 487")
			invite := b.expect("INVITE")
			b.respond(invite, 100)
			endByCancel(b, invite)

			_, invite = ring(a, b, a.sdp())
			b.respond(invite, 183, b.sdp())
			b.respond(invite, 200, b.sdp())
			a.expect("183 INVITE")
			ok := a.follow(200)
			talk(a.endpoint, b.endpoint)
			a.ack(ok)
			a.request("BYE")
			b.receive("ACK")
			b.accept("BYE")
			a.receive("200 BYE")
			r.ended("bye by caller, 200")
		}
	})
}

func TestLostMessagesAreRepeated(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp())
		a.post(sent)
		r.skip(slowT1)
		b.expectAgain(invite)
		answer := b.respond(invite, 200, b.sdp())
		ok := a.follow(200)
		a.post(sent)
		r.skip(slowT1)
		a.expectAgain(ok)
		a.ack(ok)
		ack := b.receive("ACK")
		invite.back(answer.raw)
		b.expectAgain(ack)
		talk(a.endpoint, b.endpoint)

		sent = a.request("BYE")
		bye := b.receive("BYE")
		r.skip(slowT1)
		b.expectAgain(bye)
		b.respond(bye, 200)
		ok = a.receive("200 BYE")
		a.post(sent)
		a.expectAgain(ok)
		r.ended("bye by caller, 200")
	})
}

func TestByeWaitsForTheAck(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		b.respond(invite, 200, b.sdp())
		b.request("BYE")
		ok := a.follow(200)
		r.ended("bye by callee, 200")
		a.idle()
		a.ack(ok)
		a.accept("BYE")
	})
}

func TestByeInPlaceOfALostAck(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		b.respond(invite, 200, b.sdp())
		a.follow(200)
		a.request("BYE")
		b.receive("ACK")
		b.accept("BYE")
		a.receive("200 BYE")
		r.ended("bye by caller, 200")
	})
}

func TestByeInAnEarlyDialog(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		b.respond(invite, 180)
		a.follow(180)
		a.request("BYE")
		b.accept("BYE")
		endByCancel(b, invite)
		contains(t, a.next().kind()+a.next().kind(), "200 BYE", "487 INVITE")
		r.ended("bye by caller, 487")
	})
}
