package plugin

import (
	"testing"
	"time"
)

func TestAnEmptyDescriptionIsALateOffer(t *testing.T) {
	r := newRig(t, Config{})
	invite := r.request(r.alice, nil, "INVITE", 1, "", "Content-Type: application/sdp")
	if refusal := r.Forward(invite); refusal != nil {
		t.Fatalf("refused with %s", refusal)
	}
	forAlice := r.forward(r.response(r.bob, invite, 200, r.bob.sdp()))
	r.forward(r.request(r.alice, r.bob, "ACK", 1, r.alice.sdp()))
	r.wantAudio(r.alice, forAlice, r.bob)
	r.hangUp(r.bob)
}

func TestDescriptionsThatAreDropped(t *testing.T) {
	r := newRig(t, Config{})
	invite := r.invite(r.alice.sdp())
	unusable := r.forward(r.response(r.bob, invite, 183, "nonsense"))
	forAlice := r.forward(r.response(r.bob, invite, 200, r.bob.sdp()))
	update := r.request(r.alice, r.bob, "UPDATE", 2, "")
	r.forward(update)
	if repeated := r.forward(r.response(r.bob, update, 200, r.bob.sdp())); unusable+repeated != "" {
		t.Errorf("the 183 has %q, and the 200 to UPDATE %q", unusable, repeated)
	}
	r.wantAudio(r.alice, forAlice, r.bob)
	r.hangUp(r.bob)
}

func TestProvisionalResponsesRestartTheRingTimer(t *testing.T) {
	r := newRig(t, Config{})
	invite := r.invite(r.alice.sdp())
	c, _ := r.table.find(read(invite))
	timer := func() (running *time.Timer) {
		c.do(func() { running = c.timer })
		return running
	}
	for _, step := range []struct {
		status   int
		restarts bool
	}{{100, false}, {180, true}, {180, true}, {200, true}, {180, false}} {
		before := timer()
		r.forward(r.response(r.bob, invite, step.status, ""))
		if restarted := timer() != before; restarted != step.restarts {
			t.Errorf("%d restarted the timer: %v", step.status, restarted)
		}
	}
	r.hangUp(r.bob)
}

func TestAPhoneBehindNATChangesNetwork(t *testing.T) {
	r := newRig(t, Config{})
	private := r.party("alice").sdp()
	invite := r.invite(private)
	forAlice, forBob := r.forward(r.response(r.bob, invite, 200, r.bob.sdp())), string(invite.Body())
	r.wantAudio(r.alice, forAlice, r.bob)

	moved := r.party("alice")
	reinvite := r.request(moved, r.bob, "INVITE", 2, private)
	r.forward(reinvite)
	r.forward(r.response(r.bob, reinvite, 200, r.bob.sdp()))
	r.wantAudio(moved, forAlice, r.bob)
	r.wantAudio(r.bob, forBob, moved)
	r.hangUp(r.bob)
}
