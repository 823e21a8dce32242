package reports

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
	"github.com/xrsbc/xrsbc/sdpxr"
)

func asPeer(p *sdpxr.Policy) { p.Identity = sdpxr.IdentityPeer }

func TestOwnReportDescribesTheReceiversStream(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:stat-summary=loss voip-metrics"})
	r.lose = []int{10, 11}
	r.run(40 * packetTime)
	r.line.SendLast(r.now, r)

	datagram := r.sent[x][0].datagram
	packets := rtcp.CompoundPacket(must(rtcp.Unmarshal(datagram)))
	if err := packets.Validate(); err != nil || len(packets) != 4 {
		t.Fatalf("want RR, SDES and an XR for each block; got %v, %v", packets, err)
	}
	summary, sender := decode[*rtcp.StatisticsSummaryReportBlock](t, datagram)
	if sender == ssrcs[x] || sender == ssrcs[y] || packets[0].(*rtcp.ReceiverReport).SSRC != sender {
		t.Errorf("sent under SSRC %#x, want the relay's own throughout", sender)
	}
	if summary.SSRC != ssrcs[x] || summary.BeginSeq != 0 || summary.EndSeq != 40 || summary.LostPackets != 2 || summary.JitterReports {
		t.Errorf("block 6 = %+v", summary)
	}
	// 2 of 40 is 12.8/256. With no round trip, what depends on delay is unknown.
	voip, _ := decode[*rtcp.VoIPMetricsReportBlock](t, datagram)
	if voip.LossRate != 12 || voip.MOSLQ == 127 || voip.MOSCQ != 127 || voip.RoundTripDelay != 0 || voip.ExtRFactor != 127 {
		t.Errorf("block 7 = %+v", voip)
	}
	if len(r.sent[y]) != 0 {
		t.Errorf("Y asked for nothing and got %d reports", len(r.sent[y]))
	}
	if got := r.record().Legs[x].XR.Injected; !slices.Equal(got, []string{"stat-summary", "voip-metrics"}) {
		t.Errorf("injected = %v", got)
	}
}

func TestWhoIsSentWhat(t *testing.T) {
	for _, tc := range []struct {
		name string
		setup
		want []int
	}{
		{"companions go along", setup{x: "a=rtcp-xr:burst-gap-discard-stat"}, []int{14, 18, 24, 24}},
		{"a denied companion", setup{x: "a=rtcp-xr:burst-gap-discard-stat", xPolicy: deny("pkt-discard-count")}, nil},
		{"the far trunk denies", setup{x: "a=rtcp-xr:voip-metrics", yPolicy: deny("voip-metrics")}, []int{7}},
		{"its own trunk denies", setup{x: "a=rtcp-xr:voip-metrics", xPolicy: deny("voip-metrics")}, nil},
		{"inject off", setup{x: "a=rtcp-xr:voip-metrics rcvr-rtt=all", xPolicy: func(p *sdpxr.Policy) { p.Inject = sdpxr.InjectOff }}, nil},
		{"unsolicited", setup{xPolicy: func(p *sdpxr.Policy) { p.Unsolicited = tokens("voip-metrics") }}, []int{7}},
		{"unsolicited and an empty attribute", setup{x: "a=rtcp-xr", xPolicy: func(p *sdpxr.Policy) { p.Unsolicited = tokens("voip-metrics") }}, nil},
		{"inactive", setup{x: "a=inactive\na=rtcp-xr:voip-metrics rcvr-rtt=all"}, []int{4}},
		{"no RTCP bandwidth", setup{x: "b=RS:0\nb=RR:0\na=rtcp-xr:voip-metrics"}, nil},
		{"none for receivers", setup{x: "b=RS:800\nb=RR:0\na=rtcp-xr:voip-metrics"}, nil},
		{"none for receivers, as the peer", setup{x: "b=RS:4000\nb=RR:0\na=rtcp-xr:voip-metrics", xPolicy: asPeer}, []int{7}},
		{"none for senders", setup{x: "b=RS:0\na=rtcp-xr:voip-metrics"}, []int{7}},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r := newRig(t, tc.setup)
			r.run(10 * time.Second)
			if (len(r.sent[x]) == 0) != (tc.want == nil) {
				t.Fatalf("X got %d reports, want blocks %v", len(r.sent[x]), tc.want)
			}
			for _, s := range r.sent[x] {
				if got := types(s.datagram); !slices.Equal(got, tc.want) {
					t.Errorf("X got blocks %v, want %v", got, tc.want)
				}
			}
		})
	}
}

func TestIntervalFollowsRFC3550(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics"})
	r.run(10 * time.Minute)
	// Td × 0.5 to 1.5 ÷ 1.21828, with Td 2.5 s at first and then 5 s.
	previous, least, most := r.start, 1026*time.Millisecond, 3079*time.Millisecond
	for _, s := range r.sent[x] {
		if wait := s.at.Sub(previous); wait < least || wait > most+packetTime {
			t.Errorf("waited %v, want %v to %v", wait, least, most)
		}
		previous, least, most = s.at, 2052*time.Millisecond, 6157*time.Millisecond
	}
	if r.now.Sub(previous) > most+packetTime {
		t.Errorf("the reports stopped at %v", previous.Sub(r.start))
	}
}

func TestReportsStayWithinTheBandwidth(t *testing.T) {
	r := newRig(t, setup{x: "b=RS:50\nb=RR:150\na=rtcp-xr:voip-metrics"})
	r.run(20 * time.Minute)
	bits := 0
	for _, s := range r.sent[x] {
		bits += 8 * (len(s.datagram) + 28)
	}
	// A third of 200 bit/s is ours; the two peers have the rest.
	if rate := float64(bits) / 1200; rate < 45 || rate > 72 {
		t.Errorf("sent %.0f bit/s, want a little under 67", rate)
	}
}

func TestEveryBlockFitsTheMTU(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:pkt-loss-rle pkt-dup-rle pkt-rcpt-times rcvr-rtt=all stat-summary voip-metrics " +
		"pkt-dly-var delay burst-gap-loss-stat burst-gap-discard-stat burst-gap-loss burst-gap-discard de-jitter-buffer " +
		"pkt-discard-count discard-rle discard-bytes rtp-flow-init-syn-delay rtp-flow-syn-offset ind-burst-gap-discard " +
		"mos-metric=calg:1=G107"})
	r.lose = []int{3, 200, 201, 450}
	r.run(time.Minute)
	want := []int{1, 2, 3, 4, 6, 7, 14, 15, 16, 17, 18, 20, 21, 23, 24, 25, 26, 27, 28, 29, 35}
	for _, s := range r.sent[x] {
		got := slices.Compact(slices.Sorted(slices.Values(types(s.datagram))))
		if !slices.Equal(got, want) || len(s.datagram) > maxDatagram {
			t.Errorf("a report of %d bytes has blocks %v, want %v", len(s.datagram), got, want)
		}
	}
	if len(r.sent[x]) == 0 {
		t.Error("no report was sent")
	}
}

func TestHandsOverToTheFarEndAndBack(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:stat-summary voip-metrics"})
	if got := types(r.runUntilReport(x)); !slices.Equal(got, []int{6, 7}) {
		t.Fatalf("at first X got %v", got)
	}
	r.relay(y, report(y, voipMetrics))
	heard := r.now
	r.sent[x] = nil
	r.run(40 * time.Second)
	for _, s := range r.sent[x] {
		want := []int{6}
		if s.at.Sub(heard) >= 5*5*time.Second {
			want = []int{6, 7}
		}
		if got := types(s.datagram); !slices.Equal(got, want) {
			t.Errorf("%v after Y's block 7, X got %v, want %v", s.at.Sub(heard), got, want)
		}
	}
}

func TestABlockThatMustBeDiscardedCoversNothing(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:delay"})
	r.relay(y, report(y, delay)) // without block 14
	if got := types(r.runUntilReport(x)); !slices.Equal(got, []int{14, 16}) {
		t.Errorf("X got %v, want blocks 14 and 16", got)
	}
}

func TestAnswersBlock4Once(t *testing.T) {
	r := newRig(t, setup{})
	r.relay(x, report(x, referenceTime))
	asked := r.now
	answer, _ := decode[*rtcp.DLRRReportBlock](t, r.runUntilReport(x))
	want := rtcp.DLRRReport{SSRC: ssrcs[x], LastRR: 0x12345678, DLRR: uint32(r.now.Sub(asked) * 65536 / time.Second)}
	if !slices.Equal(answer.Reports, []rtcp.DLRRReport{want}) {
		t.Errorf("got %+v, want %+v", answer.Reports, want)
	}
	r.run(time.Minute)
	if len(r.sent[x]) != 1 {
		t.Errorf("X got %d reports, want only the answer", len(r.sent[x]))
	}
}

func TestAnAnswerKeepsWithinTheSizeAskedFor(t *testing.T) {
	// RFC 3611 §4.5: a header of 4 bytes, and 12 for each answer.
	for size, want := range map[string][]int{"15": {4}, "16": {4, 5}} {
		r := newRig(t, setup{x: "a=rtcp-xr:rcvr-rtt=all:" + size})
		r.relay(x, report(x, referenceTime))
		if got := types(r.runUntilReport(x)); !slices.Equal(got, want) {
			t.Errorf("with a limit of %s bytes X got blocks %v, want %v", size, got, want)
		}
	}
}

func TestSenderOnlyIsAskedOnlyWhileSending(t *testing.T) {
	r := newRig(t, setup{y: "a=rtcp-xr:rcvr-rtt=sender"})
	r.silent[y] = true
	r.run(10 * time.Second)
	if got := types(r.relay(x, report(x, referenceTime))); len(got) != 0 || len(r.sent[y]) != 0 {
		t.Errorf("silent Y got blocks %v and %d reports", got, len(r.sent[y]))
	}
	r.silent[y] = false
	if got := types(r.runUntilReport(y)); !slices.Equal(got, []int{4}) {
		t.Errorf("sending Y got %v, want block 4", got)
	}
}

func TestOwnQueryGivesTheLegsRoundTrip(t *testing.T) {
	for name, policy := range map[string]func(*sdpxr.Policy){"own": nil, "peer": asPeer} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, setup{x: "a=rtcp-xr:rcvr-rtt=all voip-metrics", y: "a=rtcp-xr:rcvr-rtt=all", xPolicy: policy})
			query, sender := decode[*rtcp.ReceiverReferenceTimeReportBlock](t, r.runUntilReport(x))
			r.run(580 * time.Millisecond)
			// X held ours for half a second, and answers Y in the same block.
			forY := []uint32{ssrcs[y], 77, 88}
			got := r.relay(x, report(x, dlrr(append([]uint32{sender, uint32(query.NTPTimestamp >> 16), 0x8000}, forY...)...)))
			if want := report(x, dlrr(forY...)); !bytes.Equal(got, want) {
				t.Errorf("Y got %x, want %x", got, want)
			}
			voip, _ := decode[*rtcp.VoIPMetricsReportBlock](t, r.runUntilReport(x))
			if voip.RoundTripDelay != 80 || voip.MOSCQ == 127 {
				t.Errorf("block 7 = %+v, want a round trip of 80 ms and a MOS-CQ", voip)
			}
		})
	}
}

func TestAnswerToAForwardedQueryComesBack(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics", y: "a=rtcp-xr:rcvr-rtt=all"})
	r.relay(x, report(x, referenceTime))
	r.run(300 * time.Millisecond)
	answer := report(y, dlrr(ssrcs[x], 0x12345678, 0x4000))
	if got := r.relay(y, answer); !bytes.Equal(got, answer) {
		t.Errorf("X got blocks %v, want block 5", types(got))
	}
	if rtt := r.record().Legs[y].RTTMS; rtt == nil || rtt.Mean != 50 {
		t.Errorf("Y's round trip = %+v, want 50 ms", rtt)
	}
}

// onwardLoss is Y's report that 5 of X's first 50 packets did not reach it.
func onwardLoss(more ...rtcp.Packet) []byte {
	return must(rtcp.Marshal(append([]rtcp.Packet{
		&rtcp.ReceiverReport{SSRC: ssrcs[y], Reports: []rtcp.ReceptionReport{{SSRC: ssrcs[x], TotalLost: 5, LastSequenceNumber: 49}}},
		rtcp.NewCNAMESourceDescription(ssrcs[y], "y"),
	}, more...)))
}

func TestExternalRIsTheOnwardLegs(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics"})
	r.run(50 * packetTime)
	r.relay(y, onwardLoss())
	r.line.SendLast(r.now, r)
	// G.107: 93.2 − 95 × 10 ÷ (10 + 25.1) = 66.1.
	voip, _ := decode[*rtcp.VoIPMetricsReportBlock](t, r.sent[x][0].datagram)
	if voip.LossRate != 0 || voip.ExtRFactor != 66 {
		t.Errorf("block 7 = %+v, want no loss and an external R of 66", voip)
	}
}

func TestAsPeerRidesOnTheFarEndsPackets(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics", xPolicy: asPeer})
	r.run(50 * packetTime)
	got := r.relay(y, onwardLoss())
	if !bytes.HasPrefix(got, onwardLoss()) {
		t.Errorf("Y's own packets were disturbed: %x", got)
	}
	// 5 of 50 is 25.6/256.
	if voip, sender := decode[*rtcp.VoIPMetricsReportBlock](t, got); sender != ssrcs[y] || voip.LossRate != 25 || voip.ExtRFactor != 127 {
		t.Errorf("block 7 under %#x = %+v, want Y's SSRC and end-to-end loss", sender, voip)
	}
	if again := r.relay(y, report(y)); !bytes.Equal(again, report(y)) {
		t.Error("a second report was added at once")
	}

	r.run(24 * time.Second)
	if len(r.sent[x]) != 0 {
		t.Errorf("%d packets were made for Y while it still counted as sending RTCP", len(r.sent[x]))
	}
	made := rtcp.CompoundPacket(must(rtcp.Unmarshal(r.runUntilReport(x))))
	if cname, _ := made.CNAME(); cname != "callee" || made[0].(*rtcp.SenderReport).SSRC != ssrcs[y] {
		t.Errorf("the packet made for Y is %v", made)
	}
}

func TestBlocksThatPhonesUseEachLeadAPacket(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:rcvr-rtt=all stat-summary voip-metrics delay pkt-loss-rle"})
	r.relay(x, report(x, referenceTime))
	var got [][]int
	for _, p := range compound.Parse(r.runUntilReport(x)).Packets[2:] {
		got = append(got, types(p.Raw))
	}
	if diff := cmp.Diff([][]int{{4}, {5}, {6}, {7}, {1, 14, 16}}, got); diff != "" {
		t.Error(diff)
	}
}

func TestAppendedBlocksKeepTheDatagramWithinTheMTU(t *testing.T) {
	for size := 800; size <= 1240; size += 4 {
		r := newRig(t, setup{x: "a=rtcp-xr:rcvr-rtt=all stat-summary voip-metrics pkt-rcpt-times", xPolicy: asPeer})
		r.run(2 * time.Second)
		long := report(y)
		long = append(long, must((&rtcp.ApplicationDefined{Name: "fill", Data: make([]byte, size-len(long)-12)}).Marshal())...)
		got := r.relay(y, long)
		if len(got) > max(size, 1200) || size < 1000 && !slices.Contains(types(got), 7) {
			t.Fatalf("%d bytes became %d, with blocks %v", size, len(got), types(got))
		}
	}
}

func TestOnlyAUsableBlockStopsOurs(t *testing.T) {
	stranger := slices.Concat(voipMetrics[:4], words(0x9999), voipMetrics[8:])
	for _, tc := range []struct {
		name, asked string
		sent        []byte
		stops       bool
	}{
		{"no flags", "stat-summary", statSummary, false},
		{"another flag", "stat-summary=loss,jitt", block(6, 0x40, 9), false},
		{"one of the flags", "stat-summary=loss,jitt", block(6, 0x80, 9), true},
		{"any flag", "stat-summary", block(6, 0x40, 9), true},
		{"about a stranger", "voip-metrics", stranger, false},
		{"about X", "voip-metrics", voipMetrics, true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			r := newRig(t, setup{x: "a=rtcp-xr:" + tc.asked})
			r.run(packetTime)
			r.relay(y, report(y, tc.sent))
			if r.run(10 * time.Second); (len(r.sent[x]) == 0) != tc.stops {
				t.Errorf("under our own SSRC, X got %d reports", len(r.sent[x]))
			}

			r = newRig(t, setup{x: "a=rtcp-xr:" + tc.asked, xPolicy: asPeer})
			r.run(time.Second)
			got := r.relay(y, report(y, tc.sent))
			if len(types(got)) != 1 || bytes.Equal(got, report(y, tc.sent)) != tc.stops {
				t.Errorf("under Y's SSRC, X got %x", got)
			}
		})
	}
}

// pjsip keeps one block 4, and addresses its answer to its RTP peer.
func TestOwnQueryDoesNoHarm(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:rcvr-rtt=all", y: "a=rtcp-xr:rcvr-rtt=all"})
	query, _ := decode[*rtcp.ReceiverReferenceTimeReportBlock](t, r.runUntilReport(x))
	r.run(540 * time.Millisecond)
	if got := r.relay(x, report(x, dlrr(ssrcs[y], uint32(query.NTPTimestamp>>16), 0x8000))); len(types(got)) > 0 {
		t.Error("Y got the answer to our query")
	}
	if rtt := r.record().Legs[x].RTTMS; rtt == nil || rtt.Mean != 40 {
		t.Errorf("X's round trip = %+v, want 40 ms", rtt)
	}

	r.sent[x] = nil
	for range 10 {
		r.relay(y, report(y, referenceTime))
		r.run(5 * time.Second)
	}
	if len(r.sent[x]) > 0 {
		t.Errorf("X got %d queries of ours beside Y's", len(r.sent[x]))
	}
}

func TestOwnSSRCEndsWithABye(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics"})
	_, ours := decode[*rtcp.VoIPMetricsReportBlock](t, r.runUntilReport(x))
	r.line.SendLast(r.now, r)
	last := rtcp.CompoundPacket(must(rtcp.Unmarshal(r.sent[x][len(r.sent[x])-1].datagram)))
	if bye, ok := last[len(last)-1].(*rtcp.Goodbye); last.Validate() != nil || !ok || !slices.Equal(bye.Sources, []uint32{ours}) {
		t.Errorf("X's last packet is %v", last)
	}
	if len(r.sent[y]) > 0 {
		t.Error("Y, which never heard of our SSRC, was sent a BYE")
	}
}

func TestAPauseHasNoImpossibleRange(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:stat-summary delay"})
	r.runUntilReport(x)
	r.silent[x] = true
	highest := int64(r.ticks - 1)
	r.runUntilReport(x)
	paused := r.runUntilReport(x)
	if got := types(paused); !slices.Equal(got, []int{14, 16}) {
		t.Errorf("X got blocks %v", got)
	}
	if v := valuesOf(paused, 14); v["interval_first_sequence"] != highest || v["interval_last_sequence"] != highest {
		t.Errorf("block 14 = %v, want packet %d as first and last", v, highest)
	}
}

func TestEndSystemDelayHasThePresentBuffer(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics"})
	r.run(time.Minute)
	for i := range 300 {
		r.late = time.Duration(i%7) * 20 * time.Millisecond
		r.run(packetTime)
	}
	r.sent[x] = nil
	r.line.SendLast(r.now, r)
	// G.711 has no look-ahead, so that leaves the packet time.
	if voip, _ := decode[*rtcp.VoIPMetricsReportBlock](t, r.sent[x][0].datagram); voip.JBNominal < 100 || voip.EndSystemDelay != voip.JBNominal+20 {
		t.Errorf("block 7 = %+v", voip)
	}
}

func TestADeadCallIsNotKeptAlive(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:rcvr-rtt=all voip-metrics", xPolicy: asPeer, yPolicy: asPeer})
	r.run(10 * time.Second)
	r.silent = [2]bool{true, true}
	r.run(25 * time.Second)
	r.sent = [2][]sent{}
	if r.run(time.Minute); len(r.sent[x])+len(r.sent[y]) > 0 {
		t.Errorf("X got %d reports and Y %d", len(r.sent[x]), len(r.sent[y]))
	}
}
