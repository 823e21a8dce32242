package xr

import (
	"encoding/binary"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// packetOf wraps blocks in an XR packet, without pion.
func packetOf(blocks []Block) []byte {
	body := join(blocks)
	packet := binary.BigEndian.AppendUint16([]byte{0x80, 207}, uint16(len(body)/4+1))
	return append(append(packet, 0, 0, 0, 1), body...)
}

// rfc3611Blocks returns blocks 1 to 7, thinned for some seeds.
func rfc3611Blocks(m *Measurement, seed uint64) []Block {
	size := []string{"", "=20", "=48"}[seed%3]
	blocks := Make(m, ask("pkt-loss-rle"+size, "pkt-dup-rle"+size, "pkt-rcpt-times"+size, "stat-summary", "voip-metrics"), plenty)
	return append(blocks, NewReferenceTime(start.Add(250*ms)), NewDLRR(Reply{1, 2, 3}, Reply{4, 5, 6}))
}

// reportedRange lists the sequence numbers that a per-packet block covers.
func reportedRange(begin, end uint16, thinning uint8) (numbers []uint16) {
	for seq := begin; seq != end; seq++ {
		if seq%(1<<thinning) == 0 {
			numbers = append(numbers, seq)
		}
	}
	return numbers
}

// expand turns chunks into bits with pion's accessors.
func expand(chunks []rtcp.Chunk) (bits []bool) {
	for _, c := range chunks {
		if run, err := c.RunType(); err == nil {
			bits = append(bits, slices.Repeat([]bool{run == 1}, int(c.Value()))...)
			continue
		}
		for i := 14; i >= 0 && c.Type() == rtcp.BitVectorChunkType; i-- {
			bits = append(bits, c.Value()>>i&1 == 1)
		}
	}
	return bits
}

func TestPionReadsPerPacketBlocks(t *testing.T) {
	for seed := range uint64(30) {
		m := measure(seed)
		fate := func(seq uint16) meter.Packet { return m.Interval.Packets[seq-uint16(m.Interval.First)] }
		checkRLE := func(numbers []uint16, chunks []rtcp.Chunk, want func(meter.Packet) bool) {
			bits := expand(chunks)
			for i, seq := range numbers {
				if bits[i] != want(fate(seq)) {
					t.Errorf("seed %d: packet %d, %+v, has bit %t", seed, seq, fate(seq), bits[i])
				}
			}
			if slices.Contains(bits[len(numbers):], true) || slices.Contains(chunks[:len(chunks)-1], 0) {
				t.Errorf("seed %d: stray bits or an early null in %v", seed, chunks)
			}
		}
		got, want := map[uint16]uint32{}, map[uint16]uint32{}
		for _, report := range readWithPion(t, rfc3611Blocks(m, seed)) {
			switch b := report.(type) {
			case *rtcp.LossRLEReportBlock:
				checkRLE(reportedRange(b.BeginSeq, b.EndSeq, b.T), b.Chunks, func(p meter.Packet) bool { return p.Received })
			case *rtcp.DuplicateRLEReportBlock:
				checkRLE(reportedRange(b.BeginSeq, b.EndSeq, b.T), b.Chunks, func(p meter.Packet) bool { return !p.Duplicate })
			case *rtcp.PacketReceiptTimesReportBlock:
				for i, seq := range reportedRange(b.BeginSeq, b.EndSeq, b.T) {
					got[seq] = b.ReceiptTime[i]
				}
				maps.Copy(want, receipts(m, b.T))
			}
		}
		if len(got) == 0 || !maps.Equal(got, want) {
			t.Errorf("seed %d: receipt times are %v, want %v", seed, got, want)
		}
	}
}

// receipts returns the arrival time of each received packet that survives thinning.
func receipts(m *Measurement, thinning uint8) map[uint16]uint32 {
	times := map[uint16]uint32{}
	for i, p := range m.Interval.Packets {
		if seq := uint16(m.Interval.First) + uint16(i); p.Received && seq%(1<<thinning) == 0 {
			times[seq] = p.Receipt
		}
	}
	return times
}

func readWithPion(t *testing.T, blocks []Block) []rtcp.ReportBlock {
	t.Helper()
	var packet rtcp.ExtendedReport
	if err := packet.Unmarshal(packetOf(blocks)); err != nil || len(packet.Reports) != len(blocks) {
		t.Fatalf("pion read %d of %d blocks: %v", len(packet.Reports), len(blocks), err)
	}
	return packet.Reports
}

func TestPionReadsFixedBlocks(t *testing.T) {
	want := []rtcp.ReportBlock{
		&rtcp.StatisticsSummaryReportBlock{
			LossReports: true, DuplicateReports: true, JitterReports: true, TTLorHopLimit: rtcp.ToHIPv4,
			SSRC: testSSRC, BeginSeq: 0x105, EndSeq: 0x200, LostPackets: 9, DupPackets: 2,
			MinJitter: 8, MaxJitter: 80, MeanJitter: 20, DevJitter: 4,
			MinTTLOrHL: 60, MaxTTLOrHL: 64, MeanTTLOrHL: 62, DevTTLOrHL: 1,
		},
		&rtcp.VoIPMetricsReportBlock{
			SSRC: testSSRC, LossRate: 10, DiscardRate: 5, BurstDensity: 128, GapDensity: 3,
			BurstDuration: 480, GapDuration: 3712, RoundTripDelay: 300, EndSystemDelay: 125,
			SignalLevel: 256 - 20, NoiseLevel: 256 - 60, RERL: 127, Gmin: 16,
			RFactor: 70, ExtRFactor: 90, MOSLQ: 40, MOSCQ: 36,
			RXConfig: 0x30, JBNominal: 50, JBMaximum: 200, JBAbsMax: 200,
		},
		&rtcp.ReceiverReferenceTimeReportBlock{NTPTimestamp: 3_908_988_800<<32 | 1<<30},
		&rtcp.DLRRReportBlock{Reports: []rtcp.DLRRReport{{SSRC: 1, LastRR: 2, DLRR: 3}, {SSRC: 4, LastRR: 5, DLRR: 6}}},
	}
	got := readWithPion(t, rfc3611Blocks(sample(), 0))
	if diff := cmp.Diff(want, got, cmpopts.IgnoreTypes(rtcp.XRHeader{}), cmpopts.IgnoreUnexported(rtcp.VoIPMetricsReportBlock{})); diff != "" {
		t.Errorf("-want +got:\n%s", diff)
	}
}

// tsharkNames maps tshark's fields to our values, and gives tshark's units in one of ours.
var tsharkNames = map[string]struct {
	typ   Type
	key   string
	scale float64
}{
	"rtcp.xr.stats.lost":                {6, "packets_lost", 1},
	"rtcp.xr.stats.dups":                {6, "packets_duplicate", 1},
	"rtcp.xr.stats.minjitter":           {6, "jitter_min_ms", 8},
	"rtcp.xr.stats.maxjitter":           {6, "jitter_max_ms", 8},
	"rtcp.xr.stats.meanjitter":          {6, "jitter_mean_ms", 8},
	"rtcp.xr.stats.devjitter":           {6, "jitter_deviation_ms", 8},
	"rtcp.xr.stats.minttl":              {6, "ttl_min", 1},
	"rtcp.xr.stats.maxttl":              {6, "ttl_max", 1},
	"rtcp.xr.stats.meanttl":             {6, "ttl_mean", 1},
	"rtcp.xr.stats.devttl":              {6, "ttl_deviation", 1},
	"rtcp.ssrc.fraction":                {7, "loss_rate_percent", 2.56},
	"rtcp.ssrc.discarded":               {7, "discard_rate_percent", 2.56},
	"rtcp.xr.voipmetrics.burstdensity":  {7, "burst_density_percent", 2.56},
	"rtcp.xr.voipmetrics.gapdensity":    {7, "gap_density_percent", 2.56},
	"rtcp.xr.voipmetrics.burstduration": {7, "burst_duration_ms", 1},
	"rtcp.xr.voipmetrics.gapduration":   {7, "gap_duration_ms", 1},
	"rtcp.xr.voipmetrics.rtdelay":       {7, "round_trip_ms", 1},
	"rtcp.xr.voipmetrics.esdelay":       {7, "end_system_delay_ms", 1},
	"rtcp.xr.voipmetrics.signallevel":   {7, "signal_level_dbm0", 1},
	"rtcp.xr.voipmetrics.noiselevel":    {7, "noise_level_dbm0", 1},
	"rtcp.xr.voipmetrics.gmin":          {7, "gmin", 1},
	"rtcp.xr.voipmetrics.rfactor":       {7, "r_factor", 1},
	"rtcp.xr.voipmetrics.extrfactor":    {7, "external_r_factor", 1},
	"rtcp.xr.voipmetrics.moslq":         {7, "mos_lq", 1},
	"rtcp.xr.voipmetrics.moscq":         {7, "mos_cq", 1},
	"rtcp.xr.voipmetrics.jbnominal":     {7, "jitter_buffer_nominal_ms", 1},
	"rtcp.xr.voipmetrics.jbmax":         {7, "jitter_buffer_maximum_ms", 1},
	"rtcp.xr.voipmetrics.jbabsmax":      {7, "jitter_buffer_absolute_maximum_ms", 1},
}

func TestTsharkAgrees(t *testing.T) {
	example := withTrace(13821, 45, 13842, 13844)
	example.Interval.Packets[1].Duplicate = true
	exact := map[string]string{
		"rtcp.xr.bt":               "1,2,3,4,5,6,7",
		"rtcp.xr.tf":               "0,0,2",
		"rtcp.xr.beginseq":         "13821,13821,8,13821",
		"rtcp.xr.endseq":           "13866,13866,13,13866",
		"rtcp.xr.chunk.length":     "21,9,30",
		"rtcp.xr.chunk.bit_vector": fmt.Sprint(0x2fff, ",", 0x5fff),
		"rtcp.xr.receipt_time_seq": "0,640",
		"rtcp.xr.timestamp":        "Nov 14, 2023 22:13:20.250000000 UTC",
		"rtcp.xr.lrr":              "2,5",
		"rtcp.xr.dlrr":             "3,6",
		"rtcp.xr.stats.ttl":        "1",
		"rtcp.xr.voipmetrics.jba":  "3",
		"rtcp.length_check":        "1",
		"_ws.expert":               "",
	}
	payloads := [][]byte{packetOf(slices.Concat(
		Make(example, ask("pkt-loss-rle", "pkt-dup-rle"), plenty),
		Make(withTrace(8, 8), ask("pkt-rcpt-times=20"), plenty),
		[]Block{NewReferenceTime(start.Add(time.Second / 4)), NewDLRR(Reply{1, 2, 3}, Reply{4, 5, 6})},
		Make(example, ask("stat-summary", "voip-metrics"), plenty),
	))}
	var seeded [][]Block
	for seed := range uint64(30) {
		seeded = append(seeded, rfc3611Blocks(measure(seed), seed))
		payloads = append(payloads, marshalWithPion(t, seeded[seed]))
	}

	decoded := testenv.DecodeRTCP(t, payloads, slices.AppendSeq(slices.Collect(maps.Keys(exact)), maps.Keys(tsharkNames))...)
	for name, want := range exact {
		// Later versions of tshark spell a true flag out.
		if got := strings.ReplaceAll(decoded[0][name], "True", "1"); got != want {
			t.Errorf("%s = %q, want %q", name, got, want)
		}
	}
	for seed, fields := range decoded[1:] {
		if complaint := fields["_ws.expert"]; complaint != "" {
			t.Errorf("seed %d: %s", seed, complaint)
		}
		for name, ours := range tsharkNames {
			got, err := strconv.ParseFloat(fields[name], 64)
			want := ours.scale * asFloat(ofType(seeded[seed], ours.typ)[0].Values(8000)[ours.key])
			if err != nil || math.IsNaN(want) || math.Abs(got-want) > 0.02 {
				t.Errorf("seed %d: %s = %q, but %s gives %v", seed, name, fields[name], ours.key, want)
			}
		}
	}
}
