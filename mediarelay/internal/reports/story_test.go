package reports

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
)

// farReport is Y's report on X's stream so far. It echoes an SR if echo is not 0.
func (r *rig) farReport(lost int, echo uint32, held time.Duration) []byte {
	return must(rtcp.Marshal([]rtcp.Packet{
		&rtcp.ReceiverReport{SSRC: ssrcs[y], Reports: []rtcp.ReceptionReport{{
			SSRC: ssrcs[x], TotalLost: uint32(lost), LastSequenceNumber: uint32(r.ticks - 1),
			LastSenderReport: echo, Delay: uint32(held * 65536 / time.Second),
		}}},
		rtcp.NewCNAMESourceDescription(ssrcs[y], "y"),
	}))
}

// burstsOf applies RFC 3611 §4.7.2, with Gmin 16, to a list of lost packets in order.
func burstsOf(lost []int) (bursts, bad, packets float64) {
	for first := 0; first < len(lost); {
		last := first
		for last+1 < len(lost) && lost[last+1]-lost[last] <= 16 {
			last++
		}
		if last > first {
			bursts, bad, packets = bursts+1, bad+float64(last-first+1), packets+float64(lost[last]-lost[first]+1)
		}
		first = last + 1
	}
	return bursts, bad, packets
}

func TestEveryBlockTellsOfTheWholePath(t *testing.T) {
	for _, loss := range []struct{ near, far float64 }{{0, 0.09}, {0.005, 0.05}, {0.05, 0}, {0, 0.01}, {0, 0.4}} {
		const packets = 30_000
		random := rand.New(rand.NewPCG(1, 2))
		r := newRig(t, setup{x: "a=rtcp-xr:stat-summary voip-metrics burst-gap-loss burst-gap-loss-stat", xPolicy: asPeer})
		var lost []int
		var last []byte
		var inSummaries uint32
		for r.ticks < packets {
			edge := r.ticks == 0 || r.ticks%100 == 99
			near, far := !edge && random.Float64() < loss.near, !edge && random.Float64() < loss.far
			if r.lose = nil; near {
				r.lose = []int{r.ticks}
			}
			if near || far {
				lost = append(lost, r.ticks)
			}
			if r.run(packetTime); r.ticks%300 == 0 || r.ticks == 100 {
				last = r.relay(y, r.farReport(len(lost), 0, 0))
				summary, _ := decode[*rtcp.StatisticsSummaryReportBlock](t, last)
				inSummaries += summary.LostPackets
			}
		}

		voip, _ := decode[*rtcp.VoIPMetricsReportBlock](t, last)
		if int(inSummaries) != len(lost) || int(voip.LossRate) != 256*len(lost)/packets {
			t.Errorf("%v: %d were lost, block 6 says %d and block 7 %d/256", loss, len(lost), inSummaries, voip.LossRate)
		}
		// Y's reports do not say which packets it lost, so the pattern is an estimate.
		bursts, bad, inBursts := burstsOf(lost)
		counts, rates := valuesOf(last, 20), valuesOf(last, 17)
		toldBad, toldInBursts := float64(counts["burst_packets_lost"].(int64)), float64(counts["burst_packets_expected"].(int64))
		toldGapRate := (float64(len(lost)) - toldBad) / (packets - toldInBursts)
		for name, f := range map[string]struct{ got, want, within float64 }{
			"lost in bursts":         {toldBad, bad, 0.25 * bad},
			"packets in bursts":      {toldInBursts, inBursts, 0.25 * inBursts},
			"bursts":                 {float64(counts["bursts"].(int64)), bursts, 0.25*bursts + 100},
			"block 7's burst share":  {float64(voip.BurstDensity), 256 * toldBad / toldInBursts, 1},
			"block 7's gap share":    {float64(voip.GapDensity), 256 * toldGapRate, 1},
			"block 17's burst share": {rates["burst_loss_rate_percent"].(float64), 100 * toldBad / toldInBursts, 0.01},
			"block 17's gap share":   {rates["gap_loss_rate_percent"].(float64), 100 * toldGapRate, 0.01},
		} {
			if math.Abs(f.got-f.want) > f.within {
				t.Errorf("%v: %s = %v, want %v", loss, name, f.got, f.want)
			}
		}
	}
}

func TestTheAnswerToBlock4IncludesTheFarLeg(t *testing.T) {
	const farLeg = 120 * time.Millisecond
	r := newRig(t, setup{x: "a=rtcp-xr:rcvr-rtt=all", xPolicy: asPeer})
	r.run(time.Second)
	r.relay(x, must((&rtcp.SenderReport{SSRC: ssrcs[x], NTPTime: 7 << 16}).Marshal()))
	r.relay(x, report(x, referenceTime))
	r.run(time.Second)
	// A second query comes too late for Y to have seen it, so the first is answered.
	r.relay(x, report(x, append([]byte{4, 0, 0, 2}, words(0xAAAA1235, 0x5678BBBB)...)))
	r.run(packetTime)
	answer, _ := decode[*rtcp.DLRRReportBlock](t, r.relay(y, r.farReport(0, 7, time.Second+packetTime-farLeg)))
	if got := answer.Reports[0]; got.LastRR != 0x12345678 || math.Abs(float64(got.DLRR)-0.9*65536) > 2 {
		t.Errorf("got %+v, want the first query held for 1.02 s less 0.12 s", got)
	}
	r.run(3 * time.Second)
	answer, _ = decode[*rtcp.DLRRReportBlock](t, r.relay(y, r.farReport(0, 0, 0)))
	if got := answer.Reports[0]; got.LastRR != 0x12355678 || math.Abs(float64(got.DLRR)-2.9*65536) > 2 {
		t.Errorf("got %+v, want the second query held for 3.02 s less 0.12 s", got)
	}
}

func TestNothingFollowsTheFarEndsBye(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics", xPolicy: asPeer})
	r.run(50 * packetTime)
	r.relay(y, onwardLoss())
	got := r.relay(y, onwardLoss(&rtcp.Goodbye{Sources: []uint32{ssrcs[y]}}))
	packets := must(rtcp.Unmarshal(got))
	if _, last := packets[len(packets)-1].(*rtcp.Goodbye); !last || len(types(got)) != 1 {
		t.Errorf("want our last block and then the BYE: %v", packets)
	}
	if again := r.relay(y, onwardLoss(&rtcp.Goodbye{Sources: []uint32{ssrcs[y]}})); len(types(again)) > 0 {
		t.Error("a block went with a second BYE")
	}
	r.run(time.Minute)
	if r.line.SendLast(r.now, r); len(r.sent[x]) > 0 {
		t.Errorf("X got %d more packets", len(r.sent[x]))
	}

	// pjsip says BYE when it restarts a stream, and goes on under the same SSRC.
	if got := r.relay(y, report(y)); len(types(got)) != 1 {
		t.Errorf("once Y is back, X gets blocks %v", types(got))
	}
}

// baresip's BYE comes first in its datagram.
func TestTheLastReportGoesAheadOfALoneBye(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics", xPolicy: asPeer})
	r.run(time.Second)
	bye := must(rtcp.Marshal([]rtcp.Packet{&rtcp.Goodbye{Sources: []uint32{ssrcs[y]}}, rtcp.NewCNAMESourceDescription(ssrcs[y], "y")}))
	got := r.relay(y, bye)
	if _, sender := decode[*rtcp.VoIPMetricsReportBlock](t, got); sender != ssrcs[y] || !bytes.HasSuffix(got, bye) || names(got)[ssrcs[y]] != "y" {
		t.Errorf("X got %x", got)
	}
	if again := r.relay(y, bye); !bytes.Equal(again, bye) {
		t.Errorf("after the BYE, X got %x", again)
	}
}

func TestAThirdSSRCIsNotTheFarEnd(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics", xPolicy: asPeer})
	r.run(time.Second)
	if got := r.relay(y, must((&rtcp.ReceiverReport{SSRC: 0x3333}).Marshal())); len(types(got)) > 0 {
		t.Error("blocks were added under the third SSRC")
	}
	r.run(4 * time.Second)
	if len(r.sent[x]) == 0 {
		t.Error("Y was taken to be sending RTCP")
	}
}

func TestXIsToldThatYHearsNothing(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics", xPolicy: asPeer})
	r.quality.Answered(r.now)
	r.run(5 * time.Second)
	stale := r.farReport(0, 0, 0)
	for range 11 {
		r.relay(y, stale)
		r.run(5 * time.Second)
	}
	// 55 s of 60 is 234/256.
	if voip, _ := decode[*rtcp.VoIPMetricsReportBlock](t, r.relay(y, stale)); voip.LossRate != 234 || voip.MOSLQ != 10 {
		t.Errorf("block 7 = %+v", voip)
	}
}

func TestLossAndScoreAgreeWhenYsReportsAreOld(t *testing.T) {
	// By G.107, 10 % scores 3.4, and the 63 packets likely lost by the next report are 0.4 % of five minutes.
	for age, want := range map[time.Duration][2]uint8{4 * time.Second: {25, 34}, 5 * time.Minute: {1, 44}} {
		r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics", xPolicy: asPeer})
		r.run(5 * time.Second)
		r.relay(y, r.farReport(25, 0, 0))
		r.run(age)
		r.line.SendLast(r.now, r)
		if voip, _ := decode[*rtcp.VoIPMetricsReportBlock](t, r.sent[x][len(r.sent[x])-1].datagram); [2]uint8{voip.LossRate, voip.MOSLQ} != want {
			t.Errorf("after %v, block 7 = %+v", age, voip)
		}
	}
}

func TestReportsResumeAfterWhatLookedLikeSRTCP(t *testing.T) {
	r := newRig(t, setup{x: "a=rtcp-xr:voip-metrics", xPolicy: asPeer})
	r.relay(x, slices.Concat(report(x)[:8], words(0x80000001), make([]byte, 10)))
	if r.run(10 * time.Second); len(r.sent[x]) > 0 {
		t.Fatal("a report was injected into what may be SRTCP")
	}
	r.relay(x, report(x))
	r.runUntilReport(x)
}
