package sip

import (
	"fmt"
	"strings"
	"testing"
)

// move gives p a new media address, and returns the old one.
func (p *party) move() *endpoint {
	old := p.endpoint
	p.endpoint = newEndpoint(p.t, newHost())
	p.far = old.far
	return old
}

// eitherSide runs a test on an answered call, once with each party as p and for each way to make an offer.
func eitherSide(t *testing.T, test func(r *rig, method string, p, other *party)) {
	t.Helper()
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		for _, method := range []string{"INVITE", "UPDATE"} {
			test(r, method, a, b)
			test(r, method, b, a)
		}
		r.finish(a, b)
	})
}

func TestHoldAndResume(t *testing.T) {
	eitherSide(t, func(r *rig, method string, p, other *party) {
		req, res := p.reoffer(other, method, p.sdp("a=sendonly"), other.sdp("a=recvonly"))
		contains(r.t, req.body, "a=sendonly")
		contains(r.t, res.body, "a=recvonly")
		other.hears(p.speak())
		p.reoffer(other, method, p.sdp(), other.sdp())
		talk(p.endpoint, other.endpoint)
	})
}

func TestMediaFollowsANewAddress(t *testing.T) {
	eitherSide(t, func(r *rig, method string, p, other *party) {
		ours, old := [2]any{p.far, other.far}, p.move()
		p.reoffer(other, method, p.sdp(), other.sdp())
		equal(r.t, "the relay's ports", [2]any{p.far, other.far}, ours)
		stale, fresh := old.speak(), other.speak()
		p.hears(fresh)
		talk(p.endpoint, other.endpoint)
		other.missed(stale)
		old.missed(fresh)
	})
}

func TestRefusedOfferIsRolledBack(t *testing.T) {
	eitherSide(t, func(r *rig, method string, p, other *party) {
		moved, video := newEndpoint(r.t, newHost()), newEndpoint(r.t, newHost())
		sent := p.request(method, moved.sdp()+video.line("video"))
		req := other.receive(method)
		other.respond(req, 488, other.sdp("a=rtpmap:0 PCMU/8000"))
		res := p.expect("488 " + method)
		if method == "INVITE" {
			other.expect("ACK")
			p.sibling("ACK", sent, "To: "+res.get("To"))
		}
		contains(r.t, res.body, "m=audio 0 RTP/AVP 0\r\na=rtpmap:0 PCMU/8000")
		lacks(r.t, res.body, other.rtp.Addr().String())
		talk(p.endpoint, other.endpoint)
		listenUDP(r.t, mediaAt(req, 1).Addr(), mediaAt(req, 1).Port()).Close() // the video port is free again
	})
}

func TestVideoAddedAndRemoved(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		va, vb := newEndpoint(t, newHost()), newEndpoint(t, newHost())
		va.format, vb.format = 34, 34
		req, res := a.reoffer(b, "INVITE", a.sdp()+va.line("video"), b.sdp()+vb.line("video"))
		va.far, vb.far = mediaAt(res, 1), mediaAt(req, 1)
		talk(va, vb)

		const closed = "m=video 0 RTP/AVP 34\r\n"
		req, res = b.reoffer(a, "INVITE", b.sdp()+closed, a.sdp()+closed)
		contains(t, req.body, closed)
		contains(t, res.body, closed)
		late := va.speak()
		rec := r.finish(a, b)
		vb.missed(late)
		equal(t, "the added stream's media", stream(rec, va).Media, "video")
	})
}

func TestFax(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		t38 := func(e *endpoint) string {
			return strings.Replace(e.session()+e.line("image", "a=T38FaxVersion:0"), "RTP/AVP 0", "udptl t38", 1)
		}
		req, _ := b.reoffer(a, "INVITE", t38(b.endpoint), t38(a.endpoint))
		contains(t, req.body, " udptl t38\r\n", "a=T38FaxVersion:0")
		b.hears(a.write("\x00\x00\x01\x02\x00\x00"))
		a.hears(b.write("\x00\x00\x01\x04\x00\x00"))
		a.hangUp(b)
		equal(t, "audio packets", stream(r.ended("bye by caller, 200"), a.endpoint).Measured.PacketsReceived, 1)
	})
}

func TestNewCodecAndFreshXR(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.core.Media.Policy.Request = voipMetrics
		a, b := r.start()
		invite, _ := connect(a, b)
		contains(t, invite.body, "a=rtcp-xr:voip-metrics\r\n")

		a.format, b.format = 8, 8
		req, _ := a.reoffer(b, "INVITE", a.sdp("a=rtcp-xr:stat-summary=loss"), b.sdp())
		contains(t, req.body, "stat-summary=loss", "voip-metrics")
		talk(a.endpoint, b.endpoint)
		req, _ = a.reoffer(b, "UPDATE", a.sdp(), b.sdp())
		lacks(t, req.body, "stat-summary")
		rec := r.finish(a, b)
		equal(t, "codec", *stream(rec, a.endpoint).Codec, "PCMA")
		equal(t, "XR requested", fmt.Sprint(rec.Legs[0].XR.Requested), "[stat-summary]")
	})
}

func TestGlare(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		a.move()
		a.request("INVITE", a.sdp())
		invite := b.receive("INVITE")

		b.refused(b.request("INVITE", b.sdp("a=sendonly")), 491)
		b.request("UPDATE", b.sdp("a=sendonly"))
		b.receive("491 UPDATE")
		if a.refused(a.request("INVITE", a.sdp()), 500).get("Retry-After") == "" {
			t.Error("the 500 has no Retry-After")
		}

		b.respond(invite, 200, b.sdp())
		a.ack(a.receive("200 INVITE"))
		b.receive("ACK")
		r.finish(a, b)
	})
}

func TestCancelledReinvite(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		sent := a.request("INVITE", newEndpoint(t, newHost()).sdp())
		invite := b.receive("INVITE")
		b.respond(invite, 100)
		a.sibling("CANCEL", sent)
		a.expect("200 CANCEL")
		endByCancel(b, invite)
		a.refused(sent, 487)
		r.finish(a, b)
	})
}

func TestByeDuringReinvite(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		sent := a.request("INVITE", a.sdp())
		invite := b.receive("INVITE")
		b.request("BYE")
		a.refused(sent, 487)
		a.accept("BYE")
		b.receive("200 BYE")
		b.respond(invite, 200, b.sdp())
		b.receive("ACK")
		r.ended("bye by callee, 200")
	})
}

func TestAcceptedOfferWithoutAnswer(t *testing.T) {
	eitherSide(t, func(r *rig, method string, p, other *party) {
		p.reoffer(other, method, newEndpoint(r.t, newHost()).sdp(), "X-No: answer")
		talk(p.endpoint, other.endpoint)
	})
}

func TestReinviteInPlaceOfALostAck(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		b.respond(invite, 200, b.sdp())
		a.follow(200)
		a.request("INVITE", a.sdp())
		b.receive("ACK")
		b.accept("INVITE", b.sdp())
		a.ack(a.receive("200 INVITE"))
		b.receive("ACK")
		r.finish(a, b)
	})
}

func TestReinviteIsNeverAnswered(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		sent := a.request("INVITE", a.sdp())
		b.receive("INVITE")
		r.skip(transactionTimeout)
		a.refused(sent, 408)
		bothGetBye(a, b, "no_response")
		r.ended("timeout by sbc, 200")
	})
}
