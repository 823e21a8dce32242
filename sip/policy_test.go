package sip

import (
	"testing"

	"github.com/xrsbc/xrsbc/sdpxr"
)

var voipMetrics = []sdpxr.Token{{Name: "voip-metrics"}}

func TestOfferWithoutRequiredXR(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.access.Media.Policy.Require = voipMetrics
		a, b := r.start()
		contains(t, a.refused(a.request("INVITE", a.sdp()), 488).get("Warning"), "voip-metrics")
		r.ended("policy by sbc, 488")

		_, invite := ring(a, b, a.sdp("a=rtcp-xr:voip-metrics"))
		pickUp(a, b, invite, b.sdp())
		contains(t, a.refused(a.request("INVITE", a.sdp()), 488).get("Warning"), "voip-metrics")
		r.finish(a, b)
	})
}

func TestAnswerWithoutRequiredXR(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.core.Media.Policy.Require = voipMetrics
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp())
		b.respond(invite, 183, b.sdp())
		contains(t, a.refused(sent, 488).get("Warning"), "voip-metrics")
		endByCancel(b, invite)
		r.ended("policy by sbc, 488")

		sent, invite = ring(a, b, a.sdp())
		b.respond(invite, 200, b.sdp())
		contains(t, a.refused(sent, 488).get("Warning"), "voip-metrics")
		b.receive("ACK")
		b.accept("BYE")
		r.ended("policy by sbc, 488")

		_, invite = ring(a, b, a.sdp())
		pickUp(a, b, invite, b.sdp("a=rtcp-xr:voip-metrics"))
		sent = a.request("INVITE", a.sdp())
		b.accept("INVITE", b.sdp())
		a.refused(sent, 488)
		b.receive("ACK")
		bothGetBye(a, b, "xr_policy")
		r.ended("policy by sbc, 200")
	})
}
