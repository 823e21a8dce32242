package quality

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// findingsOf returns "leg direction cause basis start+duration", in whole seconds.
func findingsOf(rec *record.Call) (all []string) {
	for _, f := range rec.Findings {
		all = append(all, fmt.Sprintf("%s %s %s %s %.0f+%.0f",
			f.Leg, *f.Direction, f.Cause, f.Basis, float64(f.StartMS)/1000, float64(f.DurationMS)/1000))
	}
	return all
}

func during(from, to int) func(int) bool {
	return func(seq int) bool { return seq >= 50*from && seq < 50*to }
}

// honestReports has the callee report every 5 s for a time, having lost the chosen packets on the way out.
func (r *rig) honestReports(seconds int, lost func(seq int) bool) {
	var total uint32
	for range seconds / 5 {
		before := total
		for range 250 {
			if lost(r.sent) {
				total++
			}
			r.talk(1)
		}
		r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: total, FractionLost: uint8(256 * (total - before) / 250)})
	}
}

func TestEachFaultInALongCallIsAFinding(t *testing.T) {
	r := newRig(t, Config{})
	r.lost[callee] = func(seq int) bool { return during(100, 102)(seq) || during(300, 305)(seq) }
	r.honestReports(600, func(seq int) bool { return during(400, 410)(seq) && seq%6 == 0 })
	rec := r.record()
	want := []string{
		"callee inbound burst_loss measured 300+5", "callee inbound burst_loss measured 100+2", "callee outbound loss reported 400+10",
	}
	if diff := cmp.Diff(want, findingsOf(rec)); diff != "" {
		t.Error(diff)
	}
	if want := "Every packet was lost for 5.0 s from 5:00, 250 in all, on the way from the callee to the SBC."; rec.Verdict.Summary != want {
		t.Errorf("the verdict is %q", rec.Verdict.Summary)
	}
	for _, slice := range rec.Streams[0].Timeline {
		want := 0.0
		if slice.OffsetMS == 400_000 { // 83 of the 2,000 packets in 40 s
			want = 4.15
		}
		wantNear(t, fmt.Sprint("onward loss at ", slice.OffsetMS), slice.OnwardLossPercent, want, 0.01)
	}
}

// By G.107, G.711 scores 3.1 at 13.5 % of random loss.
func TestTenSecondsAreAFaultIfTheyAloneScorePoorly(t *testing.T) {
	for oneIn, want := range map[int]bool{7: true, 9: false} {
		r := newRig(t, Config{})
		r.lost[caller] = func(seq int) bool { return during(100, 110)(seq) && seq%oneIn == 0 }
		r.talk(30_000)
		if got := r.record().Verdict != nil; got != want {
			t.Errorf("with 1 in %d lost, a verdict: %t", oneIn, got)
		}
	}
}

func TestFindingsAreBoundedAndTheScoreIsNot(t *testing.T) {
	r := newRig(t, Config{})
	for ssrc := range uint32(40) { // each side is away for half of the time, and returns as another source
		for range 300 {
			r.send(caller, ssrc)
			r.send(callee, ssrc)
			r.sent++
		}
		r.sent += 300
	}
	if rec := r.record(); len(rec.Findings) != maxFindings || *rec.MOSLQ > 1.1 {
		t.Errorf("%d findings, and a MOS of %v", len(rec.Findings), *rec.MOSLQ)
	}
}

func TestAFindingThatStillHoldsLastsUntilNow(t *testing.T) {
	r := newRig(t, Config{})
	r.lost[callee] = during(10, 999)
	for _, want := range [][]string{nil, {"callee inbound no_media measured 10+14"}, {"callee inbound no_media measured 10+26"}} {
		r.talk(600)
		if diff := cmp.Diff(want, findingsOf(r.record())); diff != "" {
			t.Error(diff)
		}
	}
	r.restart(5000)
	r.talk(50)
	// 27 of the 37 s that were measured are missing.
	if rec := r.record(); !slices.Equal(findingsOf(rec), []string{"callee inbound no_media measured 10+127"}) || *rec.MOSLQ != 1 {
		t.Errorf("after a restart: %q, MOS %v", findingsOf(rec), *rec.MOSLQ)
	}
}

func TestANetworkThatHoldsPacketsUpIsNotASilentSender(t *testing.T) {
	r := newRig(t, Config{})
	r.late[caller] = func(seq int) time.Duration {
		if !during(10, 13)(seq) {
			return 0
		}
		return time.Duration(650-seq) * packetTime
	}
	r.talk(3000)
	if got := findingsOf(r.record()); !slices.Equal(got, []string{"caller inbound jitter measured 10+4"}) {
		t.Errorf("findings = %q", got)
	}
}

func TestASenderWhoseCountStandsStillIsNotExcused(t *testing.T) {
	r := newRig(t, Config{})
	r.lost[callee] = during(10, 999)
	for range 6 {
		r.talk(250)
		r.line.RTCP(callee, r.now(), marshal(t, &rtcp.SenderReport{SSRC: ssrcs[callee], Reports: []rtcp.ReceptionReport{
			{SSRC: ssrcs[caller], LastSequenceNumber: uint32(r.sent - 1)},
		}}))
	}
	if got := verdictOf(t, r); got != "callee inbound no_media" {
		t.Errorf("verdict = %q", got)
	}
}

func TestWhichLossIsBelieved(t *testing.T) {
	// Each returns the total and the fraction for the nth report, of 250 packets each.
	for name, tc := range map[string]struct {
		report   func(n uint32) (uint32, uint8)
		believed bool
		lost     int64
	}{
		"honest":                    {func(n uint32) (uint32, uint8) { return 25 * n, 25 }, true, 150},
		"no fractions":              {func(n uint32) (uint32, uint8) { return 25 * n, 0 }, true, 150},
		"a constant total":          {func(uint32) (uint32, uint8) { return 40, 0 }, false, 0},
		"a total that stands still": {func(uint32) (uint32, uint8) { return 0, 25 }, false, 0},
		"a total of all packets":    {func(n uint32) (uint32, uint8) { return 250 * n, 0 }, false, 0},
		"a total of each interval":  {func(n uint32) (uint32, uint8) { return 20 + n%2, 20 }, false, 0},
		"a total that starts high":  {func(n uint32) (uint32, uint8) { return 1000 + 25*n, 25 }, true, 125},
	} {
		r := newRig(t, Config{})
		for n := range uint32(6) {
			r.talk(250)
			total, fraction := tc.report(n + 1)
			r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: total, FractionLost: fraction})
		}
		rec := r.record()
		s := rec.Streams[0]
		if marked := s.Reported["rr"]["not_believed"] != nil; marked == tc.believed || (rec.Verdict != nil) != tc.believed ||
			(s.Onward != nil) != tc.believed || tc.believed && s.Onward.PacketsLost != tc.lost {
			t.Errorf("%s: reported %v, onward %+v, verdict %+v", name, s.Reported, s.Onward, rec.Verdict)
		}
	}
}

func TestADelayInTheWrongUnitIsNotBelieved(t *testing.T) {
	r := newRig(t, Config{})
	r.call.Distrust(callee) // whose SRs have no block
	for _, held := range []int{10, 150, 200, 60} {
		echo := r.senderReport(callee)
		r.talk(held)
		r.receiverReport(caller, rtcp.ReceptionReport{LastSenderReport: echo, Delay: uint32(20 * held)}) // in ms
	}
	if rec := r.record(); rec.Legs[caller].RTTMS != nil || rec.Verdict != nil {
		t.Errorf("round trip %+v, verdict %+v", rec.Legs[caller].RTTMS, rec.Verdict)
	}
}

func TestREDIsScoredAsTheCodecInsideIt(t *testing.T) {
	const formats = " 63 111 0\na=rtpmap:63 red/48000/2\na=rtpmap:110 L16/48000\na=rtpmap:111 opus/48000/2"
	for profile, want := range map[string]string{"RTP/AVP": "opus", "RTP/SAVP": "L16"} { // encrypted, it can only be the first
		r := newRig(t, Config{})
		r.describe("m=audio 4000 "+profile+formats, "m=audio 4000 "+profile+formats)
		for ; r.sent < 50; r.sent++ {
			r.line.RTP(caller, &meter.Observation{
				At: r.now(), SSRC: 1, Sequence: uint16(r.sent), Timestamp: uint32(960 * r.sent), PayloadType: 63,
				Size: 165, Payload: []byte{0x80 | 111, 0x0F, 0, 80, 111, 0xFF},
			})
		}
		if s := r.record().Streams[0]; *s.Codec != want || want == "opus" && !s.Measured.Model.Fitted {
			t.Errorf("%s: scored as %s, with %+v", profile, *s.Codec, s.Measured.Model)
		}
	}
}

func TestClearModeHasAVerdictButNoScore(t *testing.T) {
	const sdp = "m=audio 4000 RTP/AVP 97\na=rtpmap:97 CLEARMODE/8000"
	r := newRig(t, Config{})
	r.describe(sdp, sdp)
	r.payloadType, r.lost[caller] = 97, every(20)
	r.talk(500)
	if rec := r.record(); rec.MOSLQ != nil || rec.Streams[0].Measured.Model != nil || verdictOf(t, r) != "caller inbound loss" {
		t.Errorf("MOS %v, verdict %+v", rec.MOSLQ, rec.Verdict)
	}
}

// G.107.1: R = 129 − Ie − (95 − Ie) × Ppl ÷ (Ppl + Bpl).
func TestAFittedScoreCanBeWorkedOutFromTheRecord(t *testing.T) {
	const sdp = "m=audio 4000 RTP/AVP 96\na=rtpmap:96 opus/48000/2"
	r := newRig(t, Config{})
	r.describe(sdp, sdp)
	r.payloadType, r.ticks, r.lost[caller] = 96, 960, func(seq int) bool { return math.Abs(float64(seq%100-50)) < 2 }
	r.talk(1000)
	m := r.record().Streams[0].Measured
	wantNear(t, "R", m.RFactor, 129-m.Model.Ie-(95-m.Model.Ie)*3/(3+m.Model.Bpl), 0.1)
}

// bunches holds packets back so that they arrive so many at a time.
func bunches(size int) func(int) time.Duration {
	return func(seq int) time.Duration { return time.Duration(size-1-seq%size) * packetTime }
}

func TestBunchesAreAFaultOnlyIfTheyNeedADeepBuffer(t *testing.T) {
	for size, want := range map[int]string{3: "", 5: "", 7: "caller inbound jitter"} { // the first of each waits 40, 80 or 120 ms
		r := newRig(t, Config{})
		r.late[caller] = bunches(size)
		r.talk(3000)
		if got := verdictOf(t, r); got != want {
			t.Errorf("in bunches of %d: %q", size, got)
		}
	}
}

func TestTheReceiversDiscardsAreOutboundOnlyIfInboundJitterDoesNotExplainThem(t *testing.T) {
	for name, tc := range map[string]struct {
		late   func(int) time.Duration
		jitter uint32
		want   []string
	}{
		"a calm inbound path":           {nil, 0, []string{"callee outbound jitter"}},
		"bunches that our buffer holds": {bunches(3), 27 * 8, nil},
		"packets that our buffer discards too, and a little outbound jitter": {
			func(seq int) time.Duration { return time.Duration(seq%100/99) * 50 * time.Millisecond }, 10 * 8, []string{"caller inbound jitter"},
		},
	} {
		r := newRig(t, Config{Meter: meter.Config{JitterBuffer: meter.JitterBuffer{Nominal: 45 * time.Millisecond}}})
		r.late[caller] = tc.late
		r.talk(3050)
		r.receiverReport(callee, rtcp.ReceptionReport{Jitter: tc.jitter})
		r.voipMetrics(callee, rtcp.VoIPMetricsReportBlock{DiscardRate: 3}) // 1.2 %
		var got []string
		for _, f := range r.record().Findings {
			got = append(got, fmt.Sprint(f.Leg, " ", *f.Direction, " ", f.Cause))
		}
		if !slices.Equal(got, tc.want) {
			t.Errorf("%s: %q", name, got)
		}
	}
}

// emptyReport has the callee report that it has heard nothing.
func (r *rig) emptyReport() {
	r.line.RTCP(callee, r.now(), marshal(r.t, &rtcp.ReceiverReport{SSRC: ssrcs[callee]}))
}

func TestOutboundEvidenceOutlasts(t *testing.T) {
	const twoWay, inactive = "m=audio 4000 RTP/AVP 0", "m=audio 4000 RTP/AVP 0\na=inactive"
	deaf := func(r *rig, reports int) {
		for range reports {
			r.talk(250)
			r.emptyReport()
		}
	}
	for name, tc := range map[string]struct {
		script func(*rig)
		want   []string
	}{
		"a total that starts again": {func(r *rig) {
			r.honestReports(60, every(25))
			r.honestReports(20, during(0, 0))
		}, []string{"callee outbound loss reported 0+60"}},
		"a receiver that starts afresh after a long break": {func(r *rig) {
			r.honestReports(10, during(0, 0))
			deaf(r, 14)
			r.honestReports(10, during(0, 0))
		}, []string{"callee outbound no_media reported 10+70"}},
		"a hold, after which the receiver counts what it missed": {func(r *rig) {
			r.honestReports(10, during(0, 0))
			deaf(r, 4)
			r.describe(inactive, inactive)
			r.describe(twoWay, twoWay)
			r.talk(250)
			r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: 1000, FractionLost: 204})
		}, []string{"callee outbound no_media reported 10+20"}},
		"a packet that the SBC drops while the receiver is deaf": {func(r *rig) {
			deaf(r, 11)
			r.talk(100)
			r.line.Unsent(callee, r.now(), 1)
			deaf(r, 1)
		}, []string{"callee outbound no_media reported 0+62", "callee outbound sbc_drop measured 57+0"}},
		"a packet that the SBC drops in each interval": {func(r *rig) {
			for n := range uint32(12) {
				r.talk(100)
				r.line.Unsent(callee, r.now(), 1)
				r.talk(150)
				r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: 26 * (n + 1), FractionLost: 26})
			}
		}, []string{"callee outbound loss reported 0+60", "callee outbound sbc_drop measured 2+55"}},
		"a call's end, after a block that lags and one report without": {func(r *rig) {
			r.honestReports(10, during(0, 0))
			r.talk(250)
			r.receiverReport(callee, rtcp.ReceptionReport{LastSequenceNumber: 549})
			deaf(r, 1)
		}, []string{"callee outbound no_media reported 11+9"}},
	} {
		r := newRig(t, Config{})
		tc.script(r)
		if diff := cmp.Diff(tc.want, findingsOf(r.record())); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestOutboundJitterIsToldFromBunchesByItsPeaks(t *testing.T) {
	for want, reported := range map[string][]uint32{"": {26, 28, 27, 25}, "callee outbound jitter": {15, 40, 20, 25}} {
		r := newRig(t, Config{})
		for _, ms := range reported {
			r.talk(250)
			r.receiverReport(callee, rtcp.ReceptionReport{Jitter: 8 * ms})
		}
		if got := verdictOf(t, r); got != want {
			t.Errorf("with reports of %v ms: %q", reported, got)
		}
	}
}

func TestALastingRiseInDelayIsBelieved(t *testing.T) {
	r := newRig(t, Config{})
	r.call.Distrust(callee) // whose SRs have no block
	for _, ms := range []int{20, 20, 820, 820, 820, 820, 820} {
		r.roundTrip(caller, time.Duration(ms)*time.Millisecond)
		r.talk(200)
	}
	if got := verdictOf(t, r); got != "caller delay" {
		t.Errorf("verdict = %q", got)
	}
}

func TestNumbersThatRunOnThroughAHoldAreNotLoss(t *testing.T) {
	r := newRig(t, Config{})
	r.talk(500)
	r.describe("m=audio 4000 RTP/AVP 0\na=inactive", "m=audio 4000 RTP/AVP 0\na=inactive")
	r.sent += 750
	r.describe("m=audio 4000 RTP/AVP 0", "m=audio 4000 RTP/AVP 0")
	r.talk(500)
	if rec := r.record(); len(rec.Findings) > 0 || rec.Streams[0].Measured.PacketsLost > 0 {
		t.Errorf("findings = %q", findingsOf(rec))
	}
}

func TestAPauseThatSpansTheAnswerIsNotALateStart(t *testing.T) {
	r := &rig{t: t, call: NewCall(&Config{}), ticks: 160}
	r.line = r.call.AddLine()
	r.describe("m=audio 4000 RTP/AVP 0 13", "m=audio 4000 RTP/AVP 0 13")
	r.talk(100)
	send := func(sequence int, payloadType uint8) {
		r.line.RTP(callee, &meter.Observation{
			At: r.now(), SSRC: ssrcs[callee], Sequence: uint16(sequence), Timestamp: uint32(160 * r.sent), PayloadType: payloadType,
		})
	}
	send(100, 13)
	r.lost[callee] = always
	r.talk(10)
	r.call.Answered(r.now())
	r.talk(200)
	for sequence := 101; sequence < 400; sequence++ {
		send(sequence, 0)
		r.talk(1)
	}
	if got := verdictOf(t, r); got != "" {
		t.Errorf("verdict = %q", got)
	}
}

// Release 9a0681a saved each state after a minute of the fault.
func TestAFaultFromBeforeAnUpgradeIsKept(t *testing.T) {
	for name, want := range map[string]string{
		"dead": "callee inbound no_media measured 2+59", "deaf": "callee outbound no_media reported 0+61", "onward": "callee outbound loss reported 0+60",
	} {
		state, err := os.ReadFile("testdata/line-9a0681a-" + name + ".json")
		r := &rig{t: t, call: NewCall(&Config{}), sent: 3050}
		err = errors.Join(err, r.call.Restore([]byte("{}"), record.Gap{From: start.Add(time.Minute), To: r.now()}))
		r.call.Answered(start)
		r.line = r.call.AddLine()
		if err = errors.Join(err, r.line.Restore(state, r.now())); err != nil {
			t.Fatal(err)
		}
		r.describe("m=audio 4000 RTP/AVP 0", "m=audio 4000 RTP/AVP 0")
		if got := findingsOf(r.record()); !slices.Equal(got, []string{want}) {
			t.Errorf("%s: %q", name, got)
		}
	}
}
