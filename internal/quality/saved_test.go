package quality

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// restart saves the call, and restores it after so many packet times.
func (r *rig) restart(unseen int) {
	r.t.Helper()
	from, call, line := r.now(), r.call.Save(), r.line.AppendState(nil)
	r.sent += unseen
	r.call = NewCall(r.call.cfg)
	err := r.call.Restore(call, record.Gap{From: from, To: r.now()})
	r.call.Answered(start)
	r.line = r.call.AddLine()
	if err := errors.Join(err, r.line.Restore(line, r.now())); err != nil {
		r.t.Fatal(err)
	}
	r.describe("m=audio 4000 RTP/AVP 0", "m=audio 4000 RTP/AVP 0")
}

func TestRestoringChangesOnlyTheGaps(t *testing.T) {
	r := newRig(t, Config{})
	r.lost[caller] = every(20)
	r.talk(500)
	r.roundTrip(caller, 40*time.Millisecond)
	r.roundTrip(callee, 100*time.Millisecond)
	r.talk(5) // so that no sample is on the edge of a slice: restored times are nanoseconds out
	r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: 60, Jitter: 80})
	r.voipMetrics(callee, rtcp.VoIPMetricsReportBlock{DiscardRate: 12})
	want := r.record()
	r.restart(0)
	got := r.record()
	want.ID, want.MeasurementGaps = got.ID, []record.Gap{{From: r.now(), To: r.now()}}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestNoPathIsBlamedForAGap(t *testing.T) {
	const unseen = 100_000
	for _, before := range []int{0, 500} {
		r := newRig(t, Config{})
		r.talk(before)
		r.restart(unseen)
		if v := r.record().Verdict; v != nil {
			t.Errorf("just after the restart: %+v", v)
		}
		r.line.RTCP(callee, r.now(), marshal(t, &rtcp.ReceiverReport{SSRC: ssrcs[callee]}))
		if v := r.record().Verdict; v != nil {
			t.Errorf("after a report of hearing nothing: %+v", v)
		}
		for _, jitter := range []uint32{8000, 0, 0} {
			r.talk(150)
			r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: unseen, Jitter: jitter})
			r.voipMetrics(callee, rtcp.VoIPMetricsReportBlock{LossRate: 250, DiscardRate: 100, BurstDensity: 255})
		}
		rec := r.record()
		if s := rec.Streams[0]; rec.Verdict != nil || s.Measured.PacketsLost != 0 || s.Onward.PacketsLost != 0 || s.Onward.PacketsExpected != 300 {
			t.Errorf("verdict %+v, measured %+v, onward %+v", rec.Verdict, s.Measured, s.Onward)
		}
	}
}

func TestATimeoutDoesNotSayWhoStoppedFirstInAGap(t *testing.T) {
	r := newRig(t, Config{})
	r.talk(100)
	r.restart(500)
	r.sent += 3000
	r.call.TimedOut()
	if v := r.record().Verdict; v == nil || !strings.HasPrefix(v.Summary, "After a restart") {
		t.Errorf("verdict = %+v", v)
	}
}

func TestNumbersThatTheSenderSkippedAreNotOnwardLoss(t *testing.T) {
	r := newRig(t, Config{})
	r.talk(200)
	r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: 1})
	for range 200 { // another SSRC, numbered from the same counter
		r.send(caller, 0x3333)
		r.sent++
	}
	for _, lost := range []uint32{201, 203} {
		r.talk(300)
		r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: lost})
	}
	if onward := r.record().Streams[0].Onward; onward.PacketsLost != 3 || onward.PacketsExpected != 500 {
		t.Errorf("onward = %+v, want 3 lost of 500", onward)
	}
}

func TestATimestampJumpIsNotOnwardJitter(t *testing.T) {
	r := newRig(t, Config{})
	r.talk(300)
	r.receiverReport(callee, rtcp.ReceptionReport{Jitter: 16})
	for range 20 {
		r.line.RTP(caller, &meter.Observation{At: r.now(), SSRC: ssrcs[caller], Sequence: uint16(r.sent), Timestamp: uint32(r.sent*160 + 8e6)})
		r.sent++
	}
	r.receiverReport(callee, rtcp.ReceptionReport{Jitter: 8000})
	wantNear(t, "onward jitter", r.record().Streams[0].Onward.JitterMS, 2, 0.001)
}

func TestOurOwnDropsAreBlamedOnNoPath(t *testing.T) {
	r := newRig(t, Config{})
	r.talk(100)
	r.sent += 50
	r.line.RTP(caller, &meter.Observation{At: r.now(), SSRC: ssrcs[caller], Sequence: 150, Timestamp: 150 * 160, Dropped: 50})
	r.sent++
	r.receiverReport(callee, rtcp.ReceptionReport{LastSequenceNumber: 99}) // it was on its way
	for range 2 {
		r.talk(100)
		r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: 50})
	}
	if s := r.record().Streams[0]; s.Measured.PacketsLost != 0 || s.Measured.PacketsUnobserved != 50 || s.Onward.PacketsLost != 0 {
		t.Errorf("measured %+v, onward %+v", s.Measured, s.Onward)
	}
}
