package quality

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// verdictOf returns "leg direction cause", or "" for a good call.
func verdictOf(t *testing.T, r *rig) string {
	v := r.record().Verdict
	if v == nil {
		return ""
	}
	if !strings.Contains(v.Summary, string(v.Leg)) || strings.Contains(v.Summary, "%!") {
		t.Errorf("the sentence is %q", v.Summary)
	}
	if v.Direction == nil {
		return fmt.Sprint(v.Leg, " ", v.Cause)
	}
	return fmt.Sprint(v.Leg, " ", *v.Direction, " ", v.Cause)
}

func TestVerdictNamesTheFaultyPath(t *testing.T) {
	// Each fault is on the leg of side; its peer reports honestly what it gets.
	faults := map[string]func(r *rig, side packet.Side){
		"inbound loss": func(r *rig, side packet.Side) {
			r.lost[side] = every(20)
			r.talk(500)
			r.receiverReport(side.Other(), rtcp.ReceptionReport{TotalLost: 25})
		},
		"inbound burst_loss": func(r *rig, side packet.Side) {
			r.lost[side] = func(seq int) bool { return seq%100 >= 50 && seq%100 < 55 }
			r.talk(500)
		},
		"inbound jitter": func(r *rig, side packet.Side) {
			r.late[side] = bunches(7)
			r.talk(500)
			r.receiverReport(side.Other(), rtcp.ReceptionReport{Jitter: 34 * 8})
		},
		"inbound no_media": func(r *rig, side packet.Side) {
			r.lost[side] = always
			r.talk(500)
		},
		"inbound no_media, later": func(r *rig, side packet.Side) {
			r.lost[side] = func(seq int) bool { return seq > 50 }
			r.talk(500)
		},
		"outbound no_media, from the start": func(r *rig, side packet.Side) {
			for range 2 {
				r.talk(250)
				r.senderReport(side)
			}
		},
		"outbound no_media, left out of reports": func(r *rig, side packet.Side) {
			r.talk(100)
			r.receiverReport(side, rtcp.ReceptionReport{})
			for range 2 {
				r.talk(150)
				r.senderReport(side)
			}
		},
		"outbound loss": func(r *rig, side packet.Side) {
			r.lost[side.Other()] = every(100)
			r.talk(500)
			r.receiverReport(side, rtcp.ReceptionReport{TotalLost: 30})
		},
		"outbound burst_loss": func(r *rig, side packet.Side) {
			r.talk(500)
			r.receiverReport(side, rtcp.ReceptionReport{TotalLost: 25})
			r.voipMetrics(side, rtcp.VoIPMetricsReportBlock{LossRate: 12, BurstDensity: 255})
		},
		"outbound jitter": func(r *rig, side packet.Side) {
			r.talk(500)
			r.receiverReport(side, rtcp.ReceptionReport{Jitter: 35 * 8})
		},
		"outbound no_media": func(r *rig, side packet.Side) {
			for range 3 {
				r.talk(250)
				r.receiverReport(side, rtcp.ReceptionReport{LastSequenceNumber: 200})
			}
		},
		"delay": func(r *rig, side packet.Side) {
			r.roundTrip(side, 400*time.Millisecond)
			r.roundTrip(side.Other(), 20*time.Millisecond)
		},
	}
	for fault, apply := range faults {
		for _, side := range packet.Sides {
			name := fmt.Sprint(side, " ", fault)
			want, _, _ := strings.Cut(name, ",")
			t.Run(name, func(t *testing.T) {
				r := newRig(t, Config{})
				apply(r, side)
				if got := verdictOf(t, r); got != want {
					t.Errorf("verdict = %q", got)
				}
			})
		}
	}
}

func TestGoodCallsHaveNoVerdict(t *testing.T) {
	for name, script := range map[string]func(r *rig){
		"a little of everything": func(r *rig) {
			r.lost[caller] = every(250)
			r.roundTrip(callee, 100*time.Millisecond)
			r.talk(1000)
			r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: 6, Jitter: 5 * 8})
		},
		"one report without a block": func(r *rig) {
			r.talk(550)
			r.senderReport(callee)
		},
		"a gateway whose reports never have a block, and are not believed": func(r *rig) {
			r.call.Distrust(callee)
			for range 4 {
				r.talk(250)
				r.senderReport(callee)
			}
		},
		"AMR-WB with the loss of a healthy path": func(r *rig) {
			const sdp = "m=audio 4000 RTP/AVP 96\na=rtpmap:96 AMR-WB/16000"
			r.describe(sdp, sdp)
			r.payloadType, r.ticks = 96, 320
			random := rand.New(rand.NewPCG(1, 1))
			r.lost[caller] = func(int) bool { return random.Float64() < 0.003 }
			r.talk(30_000)
		},
		"too short to expect audio": func(r *rig) {
			r.lost = [2]func(int) bool{always, always}
			r.talk(50)
		},
		"one-way by agreement": func(r *rig) {
			r.describe("m=audio 4000 RTP/AVP 0\na=sendonly", "m=audio 4000 RTP/AVP 0\na=recvonly")
			r.lost[callee] = always
			r.talk(500)
		},
		"reports that stand still during a pause": func(r *rig) {
			r.talk(100)
			r.lost = [2]func(int) bool{always, always}
			for range 3 {
				for _, side := range packet.Sides {
					r.line.RTCP(side, r.now(), marshal(t, &rtcp.SenderReport{SSRC: ssrcs[side], PacketCount: 100}))
					r.receiverReport(side, rtcp.ReceptionReport{LastSequenceNumber: 99})
				}
				r.talk(250)
			}
		},
		"a sender with silence suppression that ends on a pause": func(r *rig) {
			for seq := range uint16(100) {
				r.line.RTP(caller, &meter.Observation{At: r.now(), SSRC: 0xB, Sequence: seq, Timestamp: uint32(r.sent * 160), Size: 160})
				r.lost[caller] = always
				r.talk(1 + int(seq%50/49)*100)
			}
			r.talk(500)
		},
		"loss in a brief second stream": func(r *rig) {
			r.talk(1000)
			for range 5 {
				r.send(caller, 0xB)
				r.sent += 2
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Config{})
			script(r)
			if got := verdictOf(t, r); got != "" {
				t.Errorf("verdict = %q", got)
			}
		})
	}
}

func TestATimeoutBlamesWhoeverFellSilentFirst(t *testing.T) {
	r := newRig(t, Config{})
	r.lost[callee] = func(seq int) bool { return seq >= 100 }
	r.talk(500)
	r.call.TimedOut()
	if got := verdictOf(t, r); got != "callee inbound no_media" {
		t.Errorf("verdict = %q", got)
	}
}
