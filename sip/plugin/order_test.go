package plugin

import (
	"fmt"
	"sync"
	"testing"

	"github.com/emiago/sipgo/sip"
)

func clone(msg sip.Message) sip.Message {
	if req, ok := msg.(*sip.Request); ok {
		return req.Clone()
	}
	return msg.(*sip.Response).Clone()
}

// story is a call with a late offer, UPDATE and a re-INVITE, after which Bob is at moved.
func story(r *rig, moved *party) []sip.Message {
	invite := r.request(r.alice, nil, "INVITE", 1, "")
	prack := r.request(r.alice, r.bob, "PRACK", 2, r.alice.sdp())
	update := r.request(r.alice, r.bob, "UPDATE", 3, r.alice.sdp("a=sendonly"))
	reinvite := r.request(r.bob, r.alice, "INVITE", 1, moved.sdp())
	return []sip.Message{
		invite, r.response(r.bob, invite, 183, r.bob.sdp()), prack, r.response(r.bob, prack, 200, ""),
		update, r.response(r.bob, update, 200, r.bob.sdp("a=recvonly")),
		r.response(r.bob, invite, 200, r.bob.sdp("a=recvonly")), r.request(r.alice, r.bob, "ACK", 1, ""),
		reinvite, r.response(r.alice, reinvite, 200, r.alice.sdp()), r.request(r.bob, r.alice, "ACK", 1, ""),
	}
}

func TestAnyMessageMayComeAgainAtAnyTime(t *testing.T) {
	r := newRig(t, Config{})
	moved := r.party("bob")
	messages := story(r, moved)
	var edited []sip.Message
	repeatAll := func() {
		for i, first := range edited {
			for _, again := range []sip.Message{clone(messages[i]), clone(first)} {
				if got := r.forward(again); got != string(first.Body()) {
					t.Fatalf("after message %d, message %d has\n%s\nin place of\n%s", len(edited)-1, i, got, first.Body())
				}
			}
		}
	}
	for _, msg := range messages {
		edited = append(edited, clone(msg))
		r.forward(edited[len(edited)-1])
		repeatAll()
	}
	r.wantAudio(r.alice, string(edited[8].Body()), moved)
	for range 2 {
		r.forward(r.request(r.alice, r.bob, "BYE", 4, ""))
	}
	repeatAll()
	r.wantEnd("bye caller 200")
	r.wantNoMoreRecords()
}

// sipgo gives each message a goroutine, so a retransmission can race with its original.
func TestRetransmissionsAtTheSameTime(t *testing.T) {
	const calls, copies = 20, 4
	r := newRig(t, Config{})
	var all sync.WaitGroup
	for n := range calls {
		r.callID = fmt.Sprint(n)
		messages := append(story(r, r.bob), r.request(r.alice, r.bob, "BYE", 4, ""))
		all.Go(func() {
			for _, msg := range messages {
				var racing sync.WaitGroup
				var bodies [copies]string
				for i := range bodies {
					own := clone(msg)
					racing.Go(func() { bodies[i] = fmt.Sprint(r.Forward(own) == nil, string(own.Body())) })
				}
				racing.Wait()
				if first := bodies[0]; first[:4] != "true" || bodies != [copies]string{first, first, first, first} {
					t.Errorf("%s gave %q", msg.CSeq(), bodies)
				}
			}
		})
	}
	all.Wait()
	for range calls {
		r.wantEnd("bye caller 200")
	}
	r.wantNoMoreRecords()
}

func TestAnAnswerOvertakesEarlyMedia(t *testing.T) {
	r := newRig(t, Config{})
	invite := r.invite(r.alice.sdp())
	forAlice := r.forward(r.response(r.bob, invite, 200, r.bob.sdp()))
	if late := r.forward(r.response(r.bob, invite, 183, r.party("announcement").sdp())); late != "" {
		t.Errorf("the 183 might reach Alice first, with\n%s", late)
	}
	r.wantAudio(r.alice, forAlice, r.bob)
	r.hangUp(r.bob)
}

func TestAByeOvertakesTheAck(t *testing.T) {
	r := newRig(t, Config{})
	r.forward(r.response(r.bob, r.invite(""), 200, r.bob.sdp()))
	r.forward(r.request(r.alice, r.bob, "BYE", 2, ""))
	if late := r.forward(r.request(r.alice, r.bob, "ACK", 1, r.alice.sdp())); late != "" {
		t.Errorf("the ACK has\n%s", late)
	}
	r.wantEnd("bye caller 200")
	r.wantNoMoreRecords()
}

func TestAnOfferOvertakesTheAckThatAnswersTheLast(t *testing.T) {
	r := newRig(t, Config{})
	r.forward(r.response(r.bob, r.invite(""), 200, r.bob.sdp()))
	r.refused(r.request(r.alice, r.bob, "INVITE", 2, r.alice.sdp()), 491) // which asks Alice to try again
	r.wantAudio(r.bob, r.forward(r.request(r.alice, r.bob, "ACK", 1, r.alice.sdp())), r.alice)
	r.forward(r.request(r.alice, r.bob, "INVITE", 3, r.alice.sdp()))
	r.hangUp(r.bob)
}

func TestACancelOvertakesItsInvite(t *testing.T) {
	r := newRig(t, Config{})
	r.forward(r.request(r.alice, nil, "CANCEL", 1, ""))
	r.forward(r.response(r.bob, r.invite(r.alice.sdp()), 487, ""))
	r.wantEnd("cancel caller 487")
	r.wantNoMoreRecords()
}

func TestWhatIsOvertakenDoesNotMoveTheMediaBack(t *testing.T) {
	r := newRig(t, Config{})
	r.connect()
	moved := r.party("bob")
	update := r.request(r.bob, r.alice, "UPDATE", 2, moved.sdp())
	forAlice := r.forward(update)
	r.forward(r.response(r.alice, update, 200, r.alice.sdp()))
	r.forward(sip.NewResponseFromRequest(update, 408, "Request Timeout", nil))
	r.refused(r.request(r.bob, r.alice, "UPDATE", 1, r.bob.sdp()), 500)
	r.wantAudio(r.alice, forAlice, moved)
	r.hangUp(r.bob)
}

func TestAnOfferThatGetsNoResponseIsGivenUp(t *testing.T) {
	r := newRig(t, Config{})
	r.connect()
	moved := r.party("bob")
	r.forward(r.request(r.bob, r.alice, "INVITE", 1, r.party("bob").sdp()))
	r.refused(r.request(r.bob, r.alice, "INVITE", 2, moved.sdp()), 500)

	r.transactionTimeout = 0
	third := r.request(r.bob, r.alice, "INVITE", 3, moved.sdp())
	forAlice := r.forward(third)
	r.forward(r.response(r.alice, third, 100, ""))
	r.refused(r.request(r.alice, r.bob, "INVITE", 2, r.alice.sdp()), 491) // after a 100, Bob waits on
	r.forward(r.response(r.alice, third, 200, r.alice.sdp()))
	r.wantAudio(r.alice, forAlice, moved)
	r.hangUp(r.bob)
}

// FuzzForward plays any order of messages, in which no phone's address may get past
// the plugin. Close must then leave nothing behind.
func FuzzForward(f *testing.F) {
	f.Add([]byte{0, 0, 1, 9, 3, 1, 8, 2, 0})
	f.Add([]byte{0, 0, 0, 0, 4, 0, 0, 8, 1, 4, 8, 0, 0, 11, 65, 3, 16, 130})
	f.Fuzz(func(t *testing.T, script []byte) {
		r := newRig(t, Config{})
		carol := r.party("carol")
		methods := [...]string{"INVITE", "INVITE", "ACK", "BYE", "CANCEL", "PRACK", "UPDATE", "INFO"}
		statuses := [...]int{0, 0, 183, 200, 407, 486, 100, 200}
		for step := script[:min(len(script), 300)]; len(step) >= 3; step = step[3:] {
			from, to := r.alice, [...]*party{nil, r.bob, carol, r.bob}[step[0]>>3&3]
			if to != nil && step[0]&32 != 0 {
				from, to = to, from
			}
			body := [...]string{"", r.alice.sdp(), r.bob.sdp(), "junk"}[step[2]&3]
			req := r.request(from, to, methods[step[0]&7], int(step[1]>>3&3), body)
			msg := sip.Message(req)
			if status := statuses[step[1]&7]; status != 0 {
				msg = r.response([...]*party{r.bob, carol}[step[2]>>2&1], req, status, body)
			}
			if res, ok := msg.(*sip.Response); ok && step[2]&64 != 0 {
				r.Bridge(res, req)
			} else {
				r.Forward(msg)
			}
			if match := mediaAddress.FindSubmatch(msg.Body()); match != nil && string(match[1]) != r.address.String() {
				r.wantDeclined(string(msg.Body()))
			}
		}
	})
}
