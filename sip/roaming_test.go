package sip

import (
	"testing"
)

// roam moves p's signalling and media to another public address. Its SDP is left for the test to change.
func (r *rig) roam(p *party, to *peer) {
	far := p.far
	p.peer, p.endpoint = to, newEndpoint(r.t, to.addr.Addr())
	p.far = far
}

func TestPhoneBehindNATChangesNetwork(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		method             string
		nat, keepsItsInner bool
	}{
		"a new inner address":    {method: "INVITE"},
		"the same inner address": {method: "INVITE", keepsItsInner: true},
		"media.nat":              {method: "INVITE", nat: true, keepsItsInner: true},
		"UPDATE":                 {method: "UPDATE"},
	} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				mobile := r.newPeer()
				r.access.Sources = append(r.access.Sources, hostOf(mobile))
				r.access.ForceRport, r.access.Media.NAT = true, c.nat
				a, b := r.start()
				inner := a.endpoint
				r.roam(a, r.west)
				_, invite := ring(a, b, inner.sdp())
				pickUp(a, b, invite, b.sdp())
				talk(a.endpoint, b.endpoint)

				r.roam(a, mobile)
				if !c.keepsItsInner {
					inner = newEndpoint(t, newHost())
				}
				a.reoffer(b, c.method, inner.sdp(), b.sdp())
				talk(a.endpoint, b.endpoint)
				b.hangUp(a)
				r.ended("bye by callee, 200")
			})
		})
	}
}

func TestRefusedReinviteDoesNotMoveTheMedia(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		elsewhere := r.newPeer()
		r.access.Sources = append(r.access.Sources, hostOf(elsewhere))
		a, b := r.start()
		inner := a.endpoint
		r.roam(a, r.west)
		_, invite := ring(a, b, inner.sdp())
		pickUp(a, b, invite, b.sdp())
		talk(a.endpoint, b.endpoint)

		other := new(*a)
		r.roam(other, elsewhere)
		sent := other.request("INVITE", inner.sdp())
		b.respond(b.receive("INVITE"), 403)
		b.expect("ACK")
		other.refused(sent, 403)
		refused := other.speak()
		a.sequence = other.sequence
		r.finish(a, b)
		b.missed(refused)
	})
}
