package sip

import "testing"

func TestEmptyDescriptionIsALateOffer(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		for _, body := range []string{"", "\r\n"} {
			_, invite := ring(a, b, "Content-Type: application/sdp", "\n"+body)
			equal(t, "the INVITE's body", invite.get("Content-Type")+invite.body, "")
			b.respond(invite, 200, b.sdp())
			a.ack(a.follow(200), a.sdp())
			b.receive("ACK")
			r.finish(a, b)

			// The offer must have an answer even if the caller never gives one.
			a = r.caller(r.west, "2")
			_, invite = ring(a, b, "Content-Type: application/sdp", "\n"+body)
			b.respond(invite, 200, b.sdp())
			a.ack(a.follow(200))
			contains(t, b.receive("ACK").body, "m=audio 0 ")
			bothGetBye(a, b, "cause=488")
			r.ended("rejected by sbc, 200")
			a = r.caller(r.west, "3")
		}
	})
}

func TestUnusableEarlyDescriptionIsDropped(t *testing.T) {
	const isup = "--b\r\nContent-Type: application/isup\r\n\r\n\x06\x00\r\n"
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		b.respond(invite, 183, "v=0\r\n")
		early := a.follow(183)
		equal(t, "the 183's body", early.get("Content-Type")+early.body, "")
		contains(t, early.get("Warning"), "399 xrsbc")
		b.respond(invite, 180, "Content-Type: multipart/mixed;boundary=b", "\n--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n"+isup+"--b--")
		equal(t, "the 180's body", a.follow(180).body, isup+"--b--")
		pickUp(a, b, invite, b.sdp())
		r.finish(a, b)
		equal(t, "descriptions dropped", r.metric("xrsbc_sip_refusals_total", "sdp"), 2)
	})
}

func TestUnusableEarlyDescriptionCountsIfItIsTheOnlyOne(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp())
		b.respond(invite, 183, "v=0\r\n")
		a.expect("183 INVITE")
		b.respond(invite, 200)
		a.refused(sent, 488)
		b.receive("ACK")
		b.accept("BYE")
		r.ended("rejected by sbc, 488")
	})
}

func TestDescriptionRepeatedAfterABodilessUpdate(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		for _, pair := range [][2]*party{{a, b}, {b, a}} {
			p, other := pair[0], pair[1]
			p.request("UPDATE")
			other.accept("UPDATE", other.sdp())
			ok := p.receive("200 UPDATE")
			equal(t, "the 200's body", ok.get("Content-Type")+ok.body, "")
		}
		r.finish(a, b)
	})
}
