package sip

import (
	"net/netip"
	"testing"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestMediaFromAnAddressThatSignallingNeverShows(t *testing.T) {
	t.Parallel()
	// The relay is on loopback, so it sends nothing to the private address.
	connect := func(t *testing.T, r *rig, latch mediarelay.Latch) (outside, callee *endpoint, end func() record.Media) {
		r.access.Media.Latch = latch
		a, b := r.start()
		inside := &endpoint{rtp: netip.MustParseAddrPort("10.9.8.7:4000")}
		_, invite := ring(a, b, inside.sdp())
		pickUp(a, b, invite, b.sdp())
		outside = newEndpoint(t, newHost())
		outside.far = a.far
		for range 10 {
			outside.speak()
		}
		return outside, b.endpoint, func() record.Media {
			a.hangUp(b)
			return r.ended("bye by caller, 200").Legs[0].Media[0]
		}
	}
	t.Run("latches under nat", func(t *testing.T) {
		bothModes(t, func(t *testing.T, r *rig) {
			outside, callee, end := connect(t, r, mediarelay.LatchNAT)
			talk(outside, callee)
			equal(t, "the caller's source", *end().Remote, outside.rtp.String())
		})
	})
	t.Run("is in the record otherwise", func(t *testing.T) {
		bothModes(t, func(t *testing.T, r *rig) {
			outside, _, end := connect(t, r, mediarelay.LatchSignalled)
			equal(t, "what was refused", *end().Refused, record.Refused{
				From: outside.rtp.String(), Packets: 10, Remedy: "if that is the peer, set trunks.access.media.latch to nat",
			})
		})
	})
}
