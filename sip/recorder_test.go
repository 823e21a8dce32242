package sip

import (
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/internal/trace"
)

func (r *rig) keepTraces(keep trace.Keep) {
	r.config.Recorder = trace.NewRecorder(trace.Config{Keep: keep, Save: func(string, []byte) {}})
	r.t.Cleanup(func() { equal(r.t, "tapes that never ended", len(r.config.Recorder.Close()), 0) })
}

// traced waits for each leg's messages but 100, where > marks those that were sent. It returns all their text.
func (r *rig) traced(id, caller, callee string) (text string) {
	r.t.Helper()
	var got [2]string
	defer func() { equal(r.t, "the legs", got, [2]string{caller, callee}) }()
	testenv.Eventually(r.t, "the trace", func() bool {
		legs := map[bool][]string{}
		for _, p := range r.config.Recorder.Read(id).SIP {
			text += string(p.Data)
			name := strings.Fields(strings.TrimPrefix(string(p.Data), "SIP/2.0"))[0]
			if name != "100" {
				legs[p.Callee] = append(legs[p.Callee], map[bool]string{true: ">"}[p.Sent]+name)
			}
		}
		got = [2]string{strings.Join(legs[false], " "), strings.Join(legs[true], " ")}
		return got == [2]string{caller, callee}
	})
	return text
}

func TestTraceOfAFailover(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.keepTraces(trace.KeepAll)
		r.core.Username, r.core.Password = "sbc", "secret"
		_, spare := r.addSpare("spare")
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		turnDown(b, challenge(b, invite, 407, "secret"), 503)
		b = r.party(spare)
		invite = b.expect("INVITE")
		b.join(invite)
		pickUp(a, b, invite, b.sdp())
		b.hangUp(a)
		text := r.traced(r.ended("bye by callee, 200").ID, "INVITE >200 ACK >BYE 200", ">INVITE 407 >ACK >INVITE 503 >ACK >INVITE 200 >ACK BYE >200")
		contains(t, text, "Proxy-Authorization: XXXXXX X", invite.raw)
	})
}

func TestTraceOfARefusedCall(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.keepTraces(trace.KeepBad)
		r.config.Routes[0].Prefix = "9"
		a, _ := r.start()
		sent := a.request("INVITE", a.sdp())
		a.refused(sent, 404)
		contains(t, r.traced((<-r.records).ID, "INVITE >404 ACK", ""), sent.raw)
	})
}

func TestTraceOfACallerThatIsChallenged(t *testing.T) {
	r := newRig(t, Proxy)
	r.keepTraces(trace.KeepBad)
	a, b := r.start()
	sent, invite := ring(a, b, a.sdp())
	turnDown(b, invite, 407, `Proxy-Authenticate: Digest realm="core", nonce="n"`)
	a.refused(sent, 407)
	sent, invite = ring(a, b, a.sdp(), `Proxy-Authorization: Digest response="5ec7e7"`)
	turnDown(b, invite, 486)
	a.refused(sent, 486)
	lacks(t, r.traced((<-r.records).ID, "INVITE >407 ACK INVITE >486 ACK", ">INVITE 407 >ACK >INVITE 486 >ACK"), `"5ec7e7"`)
}
