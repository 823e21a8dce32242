package quality

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/emodel"
	"github.com/xrsbc/xrsbc/xr/meter"
)

func TestWithoutRTCPOnlyListeningQualityIsKnown(t *testing.T) {
	r := newRig(t, Config{})
	r.lost[caller] = every(100)
	r.talk(1000)
	rec := r.record()
	s := rec.Streams[0]
	// G.107 for G.711 with 1 % of random loss.
	wantNear(t, "R", s.Measured.RFactor, 89.56, 0.1)
	wantNear(t, "the call's MOS-LQ", rec.MOSLQ, 4.328, 0.01)
	if rec.MOSCQ != nil || s.Measured.MOSCQ != nil || s.Reported != nil || s.Onward != nil || rec.Legs[caller].RTTMS != nil {
		t.Errorf("something unknowable was given: %+v", s)
	}
}

func TestLegRoundTrip(t *testing.T) {
	r := newRig(t, Config{})
	r.roundTrip(caller, 40*time.Millisecond)
	r.roundTrip(caller, 80*time.Millisecond)
	r.roundTrip(callee, 420*time.Millisecond)
	rec := r.record()
	if diff := cmp.Diff(&record.Spread{Min: 40, Mean: 60, Max: 80}, rec.Legs[caller].RTTMS); diff != "" {
		t.Error(diff)
	}
	// Half of each round trip, a 20 ms packet and a 40 ms buffer make 300 ms,
	// for which G.107 gives R 72.67, and so MOS 3.72.
	wantNear(t, "the caller's stream's delay", rec.Streams[0].Measured.Model.DelayMS, 30+20+40, 0)
	wantNear(t, "the call's MOS-CQ", rec.MOSCQ, 3.72, 0.01)
	wantNear(t, "the timeline's round trip", rec.Streams[0].Timeline[0].RTTMS, 60, 0)
}

func TestEchoesThatGiveNoRoundTrip(t *testing.T) {
	for name, echo := range map[string]func(sent uint32) rtcp.ReceptionReport{
		"no SR seen": func(uint32) rtcp.ReceptionReport { return rtcp.ReceptionReport{} },
		"held longer than sent": func(sent uint32) rtcp.ReceptionReport {
			return rtcp.ReceptionReport{LastSenderReport: sent, Delay: 2 << 16}
		},
		"an SR never sent": func(sent uint32) rtcp.ReceptionReport { return rtcp.ReceptionReport{LastSenderReport: sent + 1} },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Config{})
			sent := r.senderReport(caller)
			r.talk(50)
			r.receiverReport(callee, echo(sent))
			if rec := r.record(); rec.Legs[callee].RTTMS != nil || rec.MOSCQ != nil || rec.MOSLQ == nil {
				t.Errorf("round trip %v, MOS-CQ %v, MOS-LQ %v; want only the last", rec.Legs[callee].RTTMS, rec.MOSCQ, rec.MOSLQ)
			}
		})
	}
}

func TestASenderWhoseClockStandsStillGivesNoRoundTrip(t *testing.T) {
	r := newRig(t, Config{})
	for range 2 {
		r.line.RTCP(caller, r.now(), marshal(t, &rtcp.SenderReport{SSRC: ssrcs[caller], NTPTime: 5 << 32}))
		r.talk(250)
	}
	r.receiverReport(callee, rtcp.ReceptionReport{LastSenderReport: 5 << 16, Delay: 5 << 16})
	if rtt := r.record().Legs[callee].RTTMS; rtt != nil {
		t.Errorf("round trip = %+v", rtt)
	}
}

func TestOnwardLossIsTakenAtTheReportsSequenceNumber(t *testing.T) {
	r := newRig(t, Config{})
	r.lost[caller] = every(10)
	r.talk(150)
	r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: 19, LastSequenceNumber: 99})
	rec := r.record()
	onward := rec.Streams[0].Onward
	if onward == nil || onward.PacketsExpected != 90 || onward.PacketsLost != 9 {
		t.Fatalf("onward = %+v, want 9 of 90 lost", onward)
	}
	// 10 % and then 10 % of the rest: 93.2 − 95 × 19 ÷ (19 + 25.1) is R 52.3, MOS 2.69.
	wantNear(t, "onward R", onward.RFactor, 93.2-95*10/35.1, 0.1)
	wantNear(t, "the call's MOS-LQ", rec.MOSLQ, 2.69, 0.06)
}

func TestClaimsAreKeptApart(t *testing.T) {
	r := newRig(t, Config{})
	r.talk(100)
	r.receiverReport(callee, rtcp.ReceptionReport{TotalLost: 0xFFFFFE, FractionLost: 64, Jitter: 80})
	r.voipMetrics(callee, rtcp.VoIPMetricsReportBlock{MOSLQ: 20, MOSCQ: 20})
	r.voipMetrics(callee, rtcp.VoIPMetricsReportBlock{MOSLQ: 48, MOSCQ: 127, RFactor: 127})
	s := r.record().Streams[0]
	want := map[string]any{"packets_lost": int64(-2), "fraction_lost_percent": 25.0, "highest_sequence": uint32(99), "jitter_ms": 10.0}
	if diff := cmp.Diff(want, s.Reported["rr"]); diff != "" {
		t.Error(diff)
	}
	if voip := s.Reported["voip-metrics"]; voip["mos_lq"] != 4.8 || voip["mos_cq"] != nil || voip["r_factor"] != nil {
		t.Errorf("reported VoIP metrics = %v", voip)
	}
	wantNear(t, "measured MOS-LQ", s.Measured.MOSLQ, 4.41, 0)
	if s.Onward.PacketsLost != 0 {
		t.Errorf("onward loss = %d, want 0", s.Onward.PacketsLost)
	}
}

func TestAnSSRCThatReturnsKeepsItsState(t *testing.T) {
	r := newRig(t, Config{})
	for _, ssrc := range []uint32{0xA, 0xB, 0xA} {
		for range 200 {
			r.send(caller, ssrc)
			r.sent++
		}
	}
	streams := r.record().Streams
	if len(streams) != 2 {
		t.Fatalf("got %d streams, want 2", len(streams))
	}
	for i, want := range []int64{400, 200} {
		if m := streams[i].Measured; m.PacketsReceived != want || m.PacketsLost != 0 || m.JitterMS.Max != 0 {
			t.Errorf("stream %#x: %+v, want %d clean packets", streams[i].SSRC, m, want)
		}
	}
}

func TestANewSSRCOnEveryPacketIsCapped(t *testing.T) {
	r := newRig(t, Config{})
	r.talk(10)
	for ssrc := range uint32(1000) {
		r.send(caller, ssrc)
	}
	rec := r.record()
	if len(rec.Streams) != maxStreams+1 || rec.StreamsOmitted != 1001-maxStreams || rec.Streams[0].SSRC != ssrcs[caller] {
		t.Errorf("%d streams, the first %#x, and %d omitted", len(rec.Streams), rec.Streams[0].SSRC, rec.StreamsOmitted)
	}
	if got := len(r.line.AppendMeasurements(nil, caller, r.now(), false)); got != maxReported {
		t.Errorf("%d streams would be reported, want %d", got, maxReported)
	}
}

func TestFormatsAndModels(t *testing.T) {
	own := map[string]emodel.Codec{"EVS": {Name: "ours", Ie: 10, Bpl: 20}}
	for _, tc := range []struct {
		name, caller, callee string
		payloadType          uint8
		ticks                int
		codec, model         string
		standIn              bool
	}{
		{"static", "9", "9", 9, 160, "G722", "G.107.1", false},
		{"the receiver's numbering", "96\na=rtpmap:96 AMR/8000", "96\na=rtpmap:96 opus/48000/2", 96, 960, "opus", "G.107.1", false},
		{"the sender's numbering", "97\na=rtpmap:97 speex/8000", "98\na=rtpmap:98 speex/8000", 97, 160, "speex", "G.107", true},
		{"the operator's constants", "96\na=rtpmap:96 evs/16000", "96\na=rtpmap:96 evs/16000", 96, 320, "evs", "G.107", false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r := newRig(t, Config{Codecs: own})
			r.describe("m=audio 4000 RTP/AVP "+tc.caller, "m=audio 4000 RTP/AVP "+tc.callee)
			r.payloadType, r.ticks = tc.payloadType, tc.ticks
			r.talk(50)
			s := r.record().Streams[0]
			if m := s.Measured.Model; *s.Codec != tc.codec || m.Name != tc.model || m.StandIn != tc.standIn || s.Measured.JitterMS.Max != 0 {
				t.Errorf("codec %s, model %+v, jitter %+v", *s.Codec, m, s.Measured.JitterMS)
			}
		})
	}
}

func TestAnUnknownPayloadTypeIsCountedButNotTimed(t *testing.T) {
	r := newRig(t, Config{})
	r.payloadType = 120
	r.talk(50)
	s := r.record().Streams[0]
	if m := s.Measured; m.PacketsReceived != 50 || m.JitterMS != nil || m.PacketsDiscarded != nil || m.MOSLQ != nil || s.Codec != nil {
		t.Errorf("got %+v", m)
	}
}

func TestALongCallsRecordIsBoundedAndShowsWhenItSuffered(t *testing.T) {
	r := newRig(t, Config{})
	r.call.Distrust(callee) // whose SRs have no block
	r.lost[caller] = func(seq int) bool { return seq >= 100 && seq < 130 }
	for r.now().Sub(start) < 30*time.Minute {
		r.roundTrip(caller, 40*time.Millisecond)
	}
	rec := r.record()
	timeline := rec.Streams[0].Timeline
	first, last := timeline[0], timeline[len(timeline)-1]
	if len(timeline) > 20 || first.PacketsLost != 30 || *first.MOSLQ >= *last.MOSLQ {
		t.Errorf("%d slices, from %+v to %+v", len(timeline), first, last)
	}
	wantNear(t, "the last round trip", last.RTTMS, 40, 0)
	wantNear(t, "the call's MOS-LQ", rec.MOSLQ, 4.41, 0.01)
	if _, err := json.Marshal(rec); err != nil || len(r.call.legs[caller].rtt.buckets) > maxBuckets {
		t.Errorf("marshalling: %v; %d round-trip buckets", err, len(r.call.legs[caller].rtt.buckets))
	}
}

func TestSynchronisationAcrossLines(t *testing.T) {
	r := newRig(t, Config{})
	video := r.call.AddLine()
	videoSDP := parseMedia(t, "m=video 4002 RTP/AVP 96\na=rtpmap:96 H264/90000")
	video.Offer(callee, videoSDP)
	const videoSSRC, lag = 0x3333, 120 * time.Millisecond
	for range 100 {
		video.RTP(caller, &meter.Observation{
			At: r.now().Add(lag), SSRC: videoSSRC, Sequence: uint16(r.sent), Timestamp: uint32(r.sent * 1800), PayloadType: 96,
		})
		r.talk(1)
	}
	// Each SR ties its stream's clock to the sender's, at 2 s and at 3 s.
	report := func(l *Line, ssrc, seconds, clockRate uint32) {
		l.RTCP(caller, start.Add(time.Duration(seconds)*time.Second), marshal(t,
			&rtcp.SenderReport{SSRC: ssrc, NTPTime: uint64(1000+seconds) << 32, RTPTime: seconds * clockRate},
			rtcp.NewCNAMESourceDescription(ssrc, "one sender")))
	}
	report(r.line, ssrcs[caller], 2, 8000)
	if m := r.line.AppendMeasurements(nil, caller, r.now(), false)[0]; m.SyncDelay != nil {
		t.Errorf("initial delay = %v before the video's RTCP", *m.SyncDelay)
	}
	report(video, videoSSRC, 3, 90000)
	for l, want := range map[*Line]time.Duration{r.line: 0, video: -lag} {
		m := l.AppendMeasurements(nil, caller, r.now(), false)[0]
		if *m.SyncDelay != 3*time.Second || (*m.SyncOffset-want).Abs() > time.Millisecond {
			t.Errorf("SSRC %#x: delay %v and offset %v, want 3s and %v", m.SSRC, *m.SyncDelay, *m.SyncOffset, want)
		}
	}
}

func TestRTPAllocatesNothing(t *testing.T) {
	r := newRig(t, Config{})
	r.talk(10)
	o := meter.Observation{At: r.now(), SSRC: ssrcs[caller], Sequence: 10}
	if allocations := testing.AllocsPerRun(1000, func() {
		r.line.RTP(caller, &o)
		o.At, o.Sequence, o.Timestamp = o.At.Add(packetTime), o.Sequence+1, o.Timestamp+160
	}); allocations != 0 {
		t.Errorf("%v allocations for a packet", allocations)
	}
}
