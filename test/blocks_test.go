//go:build linux

package test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// The known call: 290 packets of 20 ms, of which the one at offset 100 has
// sequence number 0. With Gmin 16, RFC 3611 §4.7.2 divides it like this.
//
//	offsets   kind   packets  lost
//	0-96      gap    97       30
//	97-105    burst  9        97, 99, 100, 101, 105
//	106-199   gap    94       150
//	200-210   burst  11       200, 201, 210
//	211-289   gap    79
const (
	knownFirst   = 1<<16 - 100
	knownPackets = 290
	knownSSRC    = 0x1badcafe
)

var (
	knownLost       = sequenceNumbers(30, 97, 99, 100, 101, 105, 150, 200, 201, 210)
	knownDuplicated = sequenceNumbers(60, 102)

	// knownVoIPMetrics is block 7 at the end of that call, by tshark's names.
	knownVoIPMetrics = map[string]string{
		"rtcp.ssrc.fraction":              "8", // 256 × 10/290
		"rtcp.ssrc.discarded":             "0", // the buffer is deep
		"rtcp.xr.voipmetrics.gmin":        "16",
		"rtcp.xr.voipmetrics.signallevel": "0", // the digital milliwatt
		"rtcp.xr.voipmetrics.rerl":        "127",
		// Seven runs of loss give BurstR = 1/(7/280 + 7/10) = 1.379, so by G.107
		// R = 93.2 − 95 × 3.448/(3.448/1.379 + 25.1) = 81.3, and MOS is 4.07.
		"rtcp.xr.voipmetrics.moslq": "4.1",
		// Neither phone sends RTCP, so delay and the onward leg are unknown.
		"rtcp.xr.voipmetrics.rtdelay":    "0",
		"rtcp.xr.voipmetrics.moscq":      "127",
		"rtcp.xr.voipmetrics.extrfactor": "127",
		"rtcp.xr.voipmetrics.jba":        "2", // fixed
		"rtcp.xr.voipmetrics.jbnominal":  "10000",
		"rtcp.xr.voipmetrics.jbmax":      "20000",
		"rtcp.xr.voipmetrics.jbabsmax":   "20000",
	}
	// knownBursts is the part of block 7 that rests on the stream's clock.
	knownBursts = map[string]string{
		"rtcp.xr.voipmetrics.burstdensity":  "102",  // 256 × 8/20
		"rtcp.xr.voipmetrics.gapdensity":    "1",    // 256 × 2/270
		"rtcp.xr.voipmetrics.burstduration": "200",  // 20 ms × 20/2
		"rtcp.xr.voipmetrics.gapduration":   "1800", // 20 ms × 270/3
	}
	// knownSummary is what every block 6 has: the flags asked for, and zero under the other.
	knownSummary = map[string]string{
		"rtcp.xr.stats.lrflag": "1", "rtcp.xr.stats.dupflag": "1", "rtcp.xr.stats.jitterflag": "0",
		"rtcp.xr.stats.minjitter": "0", "rtcp.xr.stats.maxjitter": "0", "rtcp.xr.stats.meanjitter": "0", "rtcp.xr.stats.devjitter": "0",
		"rtcp.xr.stats.ttl": "1", "rtcp.xr.stats.minttl": "64", "rtcp.xr.stats.maxttl": "64", "rtcp.xr.stats.meanttl": "64", "rtcp.xr.stats.devttl": "0",
	}
)

func sequenceNumbers(offsets ...int) (numbers []uint16) {
	for _, offset := range offsets {
		numbers = append(numbers, uint16(knownFirst+offset))
	}
	return numbers
}

func TestKnownLossGivesExactBlocks(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "tshark")
	s, l := loopbackLine(t, deepBuffer)
	placeKnownCall(t, s, l, loopback, loopback)
}

// placeKnownCall checks the media, the XR and the record of the known call.
func placeKnownCall(t *testing.T, s *sbc, l line, callerHost, calleeHost host) {
	ctx := deadline(t)
	caller := callerHost.media(t, phone.MediaConfig{
		XR:   "a=rtcp-xr:stat-summary=loss,dup,TTL voip-metrics",
		SSRC: knownSSRC, FirstSequence: knownFirst,
		Sending: phone.Impairment{Lose: knownLost, Duplicate: knownDuplicated},
	})
	callee := calleeHost.media(t, phone.MediaConfig{})
	call, err := l.connect(ctx, caller, callee)
	must(t, err)
	began := time.Now()
	must(t, both(caller, callee, func(m *phone.Media) error { return m.Send(ctx, knownPackets) }))
	heard, err := callee.WaitRTP(ctx, knownPackets-len(knownLost)+len(knownDuplicated))
	must(t, err)
	_, err = caller.WaitRTP(ctx, knownPackets)
	must(t, err)
	must(t, call.HangUp(ctx))

	end := sequenceNumbers(knownPackets)[0]
	received, err := caller.Wait(ctx, func(r phone.Received) bool {
		return slices.ContainsFunc(phone.Blocks[*rtcp.StatisticsSummaryReportBlock](r),
			func(b *rtcp.StatisticsSummaryReportBlock) bool { return b.EndSeq == end })
	})
	must(t, err)
	last, stored := checkKnownBlocks(t, received), s.records(1)[0]
	checkFields(t, last, knownVoIPMetrics)
	checkKnownRecord(t, stored)
	if late := lateness(heard, began); late < leastJump {
		checkFields(t, last, knownBursts)
		if bursts := streamFrom(t, stored, record.Caller).Measured.Bursts; bursts != 2 {
			t.Errorf("the record has %d bursts, want 2", bursts)
		}
	} else {
		t.Logf("a packet was %v late, so the bursts and gaps are not the known ones for certain", late)
	}

	// The caller sends no RTCP, so the SBC tells the callee what was forwarded.
	const forwarded = knownPackets - 10 + 2
	told, err := callee.Wait(ctx, func(r phone.Received) bool {
		return slices.ContainsFunc(r.RTCP, func(c phone.Compound) bool {
			sr, ok := c.Packets[0].(*rtcp.SenderReport)
			return ok && sr.SSRC == knownSSRC && sr.PacketCount == forwarded && sr.OctetCount == forwarded*160
		})
	})
	must(t, err)
	if len(told.XR())+len(told.Other) > 0 {
		t.Errorf("the callee asked for no XR, and got %v %v", told.XR(), told.Other)
	}
}

// leastJump is the delay from which a sender that stalls, and is slow to catch up, looks
// like one whose timestamps jumped. The meter then rightly counts the stall as a silence.
const leastJump = 250 * time.Millisecond

// lateness returns the most by which a packet of the known call was behind its time.
func lateness(heard phone.Received, began time.Time) (most time.Duration) {
	for _, p := range heard.RTP {
		most = max(most, p.At.Sub(began)-time.Duration(p.SequenceNumber-knownFirst)*phone.PacketTime)
	}
	return most
}

// checkKnownBlocks checks each block 6, and returns the report that covers the last packet.
func checkKnownBlocks(t *testing.T, received phone.Received) map[string]string {
	const source = "rtcp.ssrc.identifier"
	fields := []string{"rtcp.xr.bt", "_ws.expert", source, "rtcp.xr.beginseq", "rtcp.xr.endseq", "rtcp.xr.stats.lost", "rtcp.xr.stats.dups"}
	for _, known := range []map[string]string{knownSummary, knownVoIPMetrics, knownBursts} {
		for field := range known {
			fields = append(fields, field)
		}
	}
	var payloads [][]byte
	for _, compound := range received.RTCP {
		payloads = append(payloads, compound.Bytes)
	}

	// Each block 6 must take up where the one before it left off.
	begin := uint16(knownFirst)
	for _, report := range testenv.DecodeRTCP(t, payloads, fields...) {
		checkFields(t, report, map[string]string{"_ws.expert": ""})
		if !strings.HasPrefix(report["rtcp.xr.bt"], "6") { // A stall can leave an interval empty.
			continue
		}
		// Blocks 6 and 7 are last. An SR's report block has fields of the same names.
		for shared, blocks := range map[string]int{"rtcp.ssrc.fraction": 1, source: 2} {
			values := strings.Split(report[shared], ",")
			report[shared] = strings.Join(values[max(len(values)-blocks, 0):], ",")
		}
		number, err := strconv.ParseUint(report["rtcp.xr.endseq"], 10, 16)
		must(t, err)
		end := uint16(number)
		checkFields(t, report, knownSummary)
		checkFields(t, report, map[string]string{
			"rtcp.xr.bt": "6,7", source: fmt.Sprintf("%#x,%#[1]x", knownSSRC),
			"rtcp.xr.beginseq":   fmt.Sprint(begin),
			"rtcp.xr.stats.lost": countBetween(knownLost, begin, end),
		})
		// A report can come between its last packet and the copy of it.
		if dups := report["rtcp.xr.stats.dups"]; dups != countBetween(knownDuplicated, begin, end-1) {
			checkFields(t, report, map[string]string{"rtcp.xr.stats.dups": countBetween(knownDuplicated, begin, end)})
		}
		if begin = end; end == sequenceNumbers(knownPackets)[0] {
			return report
		}
	}
	t.Fatal("tshark saw no report of the last packet")
	return nil
}

func countBetween(numbers []uint16, begin, end uint16) string {
	n := 0
	for _, number := range numbers {
		if number-begin < end-begin {
			n++
		}
	}
	return strconv.Itoa(n)
}

func checkFields(t *testing.T, got, want map[string]string) {
	t.Helper()
	for field, value := range want {
		if got[field] != value {
			t.Errorf("report up to %s: %s is %q, want %q", got["rtcp.xr.endseq"], field, got[field], value)
		}
	}
}

func checkKnownRecord(t *testing.T, call *record.Call) {
	checkHungUp(t, call, record.Caller)
	type counts struct{ Expected, Received, Lost, Duplicate, Unobserved int64 }
	for from, want := range map[record.Role]counts{
		record.Caller: {Expected: 290, Received: 280, Lost: 10, Duplicate: 2},
		record.Callee: {Expected: 290, Received: 290},
	} {
		m := streamFrom(t, call, from).Measured
		got := counts{m.PacketsExpected, m.PacketsReceived, m.PacketsLost, m.PacketsDuplicate, m.PacketsUnobserved}
		if got != want {
			t.Errorf("stream from the %s: %+v, want %+v", from, got, want)
		}
	}
	if bursts := streamFrom(t, call, record.Callee).Measured.Bursts; bursts != 0 {
		t.Errorf("the callee's stream has %d bursts, want none", bursts)
	}
	injected := [][]string{call.Legs[0].XR.Injected, call.Legs[1].XR.Injected}
	if diff := cmp.Diff([][]string{{"stat-summary", "voip-metrics"}, {}}, injected); diff != "" {
		t.Errorf("injected on each leg (-want +got):\n%s", diff)
	}
}
