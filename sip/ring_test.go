package sip

import (
	"fmt"
	"testing"
	"time"
)

// ringOn has b ring for three times the ring timeout, with a provisional response in each half of it.
func (r *rig) ringOn(a, b *party, invite *text) {
	r.t.Helper()
	for i := range 6 {
		b.respond(invite, 180+i%2, fmt.Sprint("Reason: SIP;cause=", 100+i))
		a.expect(fmt.Sprint(180+i%2, " INVITE"))
		r.skip(r.config.Timers.Ring / 2)
	}
}

func TestProvisionalResponsesRestartTheRingTimer(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		r.config.Timers.MaxDuration = 1000 * time.Hour
		a, b := r.start()
		sent, invite := ring(a, b, a.sdp())
		r.ringOn(a, b, invite)
		r.skip(r.config.Timers.Ring / 2)
		a.refused(sent, 408)
		endByCancel(b, invite)
		r.ended("timeout by sbc, 408")

		a = r.caller(r.west, "2")
		connect(a, b)
		sent = a.request("INVITE", a.sdp())
		invite = b.receive("INVITE")
		r.ringOn(a, b, invite)
		b.idle()
		r.skip(r.config.Timers.Ring / 2)
		endByCancel(b, invite)
		a.refused(sent, 487)
		r.finish(a, b)
	})
}

func TestRingingIsBoundedByTheMaximumDuration(t *testing.T) {
	r := newRig(t, B2BUA)
	r.config.Timers.MaxDuration = time.Nanosecond
	a, b := r.start()
	sent, invite := ring(a, b, a.sdp())
	for _, status := range []int{180, 181} {
		b.respond(invite, status)
		a.expect(fmt.Sprint(status, " INVITE"))
		r.skip(r.config.Timers.Ring / 2)
	}
	a.refused(sent, 408)
	endByCancel(b, invite)
	r.ended("timeout by sbc, 408")
}
