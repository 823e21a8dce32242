package xr

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// vectors are written field by field from each RFC's layout, for an 8000 Hz clock.
var vectors = []struct {
	name, block string
	want        values
}{
	{"loss RLE of RFC 3611 §4.1", "01 00 0004 0a0b0c0d 35fd 362a 4015 afff 4009 0000", values{
		"begin_sequence": 13821, "end_sequence": 13866, "thinning": 0, "packets_reported": 45, "packets_lost": 2,
	}},
	{"loss RLE thinned", "01 02 0003 0a0b0c0d 35fd 362a fde0 0000", values{
		"thinning": 2, "packets_reported": 11, "packets_lost": 2,
	}},
	{"loss RLE that runs past a wrapped range", "01 00 0003 0a0b0c0d fffe 0003 4002 3fff", values{
		"packets_reported": 5, "packets_lost": 3,
	}},
	{"loss RLE that stops short", "01 00 0003 0a0b0c0d 0000 0064 4002 0000", values{
		"packets_reported": 2, "packets_lost": 0,
	}},
	{"duplicate RLE", "02 00 0003 0a0b0c0d 0001 0005 d800 0000", values{"packets_reported": 4, "packets_duplicated": 1}},
	{"receipt times", "03 00 0005 0a0b0c0d 0001 0004 ffffff60 00000000 000000a4", values{
		"packets_reported": 3, "span_ms": 40.5,
	}},
	{"no receipt times", "03 00 0002 0a0b0c0d 0001 0004", values{"packets_reported": 0, "span_ms": nil}},
	{"reference time", "04 00 0002 00000002 80000000", values{"reference_time_ms": 2500.0}},
	{"reference time without a clock", "04 00 0002 00000000 00000000", values{"reference_time_ms": nil}},
	{"DLRR", "05 00 0003 0a0b0c0d b7052000 00054000", values{"replies": 1, "reply_delay_ms": 5250.0}},
	{"DLRR before any block 4", "05 00 0003 0a0b0c0d 00000000 00000000", values{"reply_delay_ms": nil}},
	{"statistics", "06 e8 0009 0a0b0c0d 0064 00c8 00000003 00000002 00000008 00000050 00000014 00000004 3c 40 3e 01", values{
		"begin_sequence": 100, "end_sequence": 200, "packets_lost": 3, "packets_duplicate": 2,
		"jitter_min_ms": 1.0, "jitter_max_ms": 10.0, "jitter_mean_ms": 2.5, "jitter_deviation_ms": 0.5,
		"ttl_kind": "ttl", "ttl_min": 60, "ttl_max": 64, "ttl_mean": 62, "ttl_deviation": 1,
	}},
	{"statistics without flags", "06 00 0009 0a0b0c0d 0064 00c8 00000000 00000000 00000000 00000000 00000000 00000000 00000000", values{
		"packets_lost": nil, "packets_duplicate": nil, "jitter_mean_ms": nil, "ttl_kind": nil, "ttl_mean": nil,
	}},
	{"VoIP metrics", "07 00 0008 0a0b0c0d 0c 40 55 09 0078 0104 0032 003c ec c4 2a 10 52 5e 29 28 f5 00 0028 0050 00c8", values{
		"loss_rate_percent": 4.69, "discard_rate_percent": 25.0, "burst_density_percent": 33.2, "gap_density_percent": 3.52,
		"burst_duration_ms": 120, "gap_duration_ms": 260, "round_trip_ms": 50, "end_system_delay_ms": 60,
		"signal_level_dbm0": -20, "noise_level_dbm0": -60, "echo_return_loss_db": 42, "gmin": 16,
		"r_factor": 82, "external_r_factor": 94, "mos_lq": 4.1, "mos_cq": 4.0, "concealment": "standard",
		"jitter_buffer_adaptive": true, "jitter_buffer_rate": 5, "jitter_buffer_nominal_ms": 40,
		"jitter_buffer_maximum_ms": 80, "jitter_buffer_absolute_maximum_ms": 200,
	}},
	{"VoIP metrics unknown", "07 00 0008 0a0b0c0d 00 00 00 00 0000 0000 0000 0000 7f 7f 7f 10 7f 7f 7f 7f 00 00 0000 0000 0000", values{
		"loss_rate_percent": 0.0, "round_trip_ms": nil, "end_system_delay_ms": nil, "signal_level_dbm0": nil,
		"noise_level_dbm0": nil, "echo_return_loss_db": nil, "r_factor": nil, "external_r_factor": nil,
		"mos_lq": nil, "mos_cq": nil, "concealment": nil, "jitter_buffer_adaptive": nil, "jitter_buffer_nominal_ms": nil,
	}},
	{"VoIP scores just off the scale", "07 00 0008 0a0b0c0d 00000000 00000000 00000000 00000010 65 64 09 33 2000 0000 0000 0000", values{
		"r_factor": nil, "external_r_factor": 100, "mos_lq": nil, "mos_cq": nil,
		"jitter_buffer_adaptive": false, "jitter_buffer_nominal_ms": 0,
	}},
	{"VoIP scores at the ends of the scale", "07 00 0008 0a0b0c0d 00000000 00000000 00000000 00000010 00 64 0a 32 0000 0000 0000 0000", values{
		"r_factor": 0, "mos_lq": 1.0, "mos_cq": 5.0,
	}},
	{"measurement information", "0e 00 0007 0a0b0c0d 0000 fff0 00010005 00010104 00050000 0000000a80000000", values{
		"first_sequence": 65520, "interval_first_sequence": 65541, "interval_last_sequence": 65796,
		"interval_duration_ms": 5000.0, "cumulative_duration_ms": 10500.0,
	}},
	{"delay variation", "0f 84 0004 0a0b0c0d 0320 5f4d fce0 6400 0018 0000", values{
		"scope": "interval", "method": "2-point", "positive_threshold_ms": 50.0, "positive_percent": 95.3,
		"negative_threshold_ms": -50.0, "negative_percent": 100.0, "mean_ms": 1.5,
	}},
	{"delay variation sentinels", "0f 40 0004 0a0b0c0d 7ffe ffff 8000 ffff 7fff 0000", values{
		"scope": "sampled", "method": "mapdv2", "positive_threshold_ms": nil, "positive_percent": nil,
		"negative_threshold_ms": nil, "negative_percent": nil, "mean_ms": nil,
	}},
	{"delay", "10 c0 0006 0a0b0c0d 00004000 00002000 00008000 0000000010000000", values{
		"scope": "cumulative", "round_trip_mean_ms": 250.0, "round_trip_min_ms": 125.0, "round_trip_max_ms": 500.0,
		"end_system_delay_ms": 62.5,
	}},
	{"delay unknown", "10 00 0006 0a0b0c0d ffffffff 00000000 ffffffff ffffffffffffffff", values{
		"scope": nil, "round_trip_mean_ms": nil, "round_trip_min_ms": nil, "end_system_delay_ms": nil,
	}},
	{"loss summary", "11 c0 0003 0a0b0c0d 8000 0200 0078 0190", values{
		"burst_loss_rate_percent": 100.0, "gap_loss_rate_percent": 1.56,
		"burst_duration_mean_ms": 120, "burst_duration_variance_ms2": 400,
	}},
	{"loss summary unknown", "11 c0 0003 0a0b0c0d ffff 8001 ffff ffff", values{
		"burst_loss_rate_percent": nil, "gap_loss_rate_percent": nil,
		"burst_duration_mean_ms": nil, "burst_duration_variance_ms2": nil,
	}},
	{"discard summary", "12 80 0002 0a0b0c0d 4000 2000", values{"burst_discard_rate_percent": 50.0, "gap_discard_rate_percent": 25.0}},
	{"derived frames", "13 80 0006 0a0b0c0d 0001 0065 00000001 00000002 00000003 00000004", values{
		"derived_begin_sequence": 1, "derived_end_sequence": 101, "derived_frames_discarded": 1,
		"derived_frames_duplicate": 2, "derived_frames_lost": 3, "derived_frames_partly_lost": 4,
	}},
	{"key frames", "13 00 0006 0a0b0c0d 0001 0065 00000000 00000000 00000000 00000001", values{"key_frames_partly_lost": 1}},
	{"burst loss", "14 e0 0005 0a0b0c0d 10 010001 010002 010003 801 800000001", values{
		"combined_with_discards": true, "gmin": 16, "burst_duration_sum_ms": 65537, "burst_packets_lost": 65538,
		"burst_packets_expected": 65539, "bursts": 2049, "burst_duration_squares_ms2": 1<<35 + 1,
	}},
	{"burst loss sentinels", "14 c0 0005 0a0b0c0d 10 ffffff fffffe fffffd ffe fffffffff", values{
		"combined_with_discards": false, "burst_duration_sum_ms": nil, "burst_packets_lost": nil,
		"burst_packets_expected": 0xfffffd, "bursts": nil, "burst_duration_squares_ms2": nil,
	}},
	{"burst discard", "15 c0 0003 0a0b0c0d 10 010002 01000c ff", values{
		"gmin": 16, "burst_packets_discarded": 65538, "burst_packets_expected": 65548,
	}},
	{"buffer", "17 60 0003 0a0b0c0d 0028 00c8 003c fffe", values{
		"adaptive": true, "nominal_ms": 40, "maximum_ms": 200, "high_water_ms": 60, "low_water_ms": nil,
	}},
	{"duplicates discarded", "18 c0 0002 0a0b0c0d 00000007", values{"duplicate_packets_discarded": 7, "duplicate_scope": "cumulative"}},
	{"early discards", "18 90 0002 0a0b0c0d ffffffff", values{"early_packets_discarded": nil, "early_scope": "interval"}},
	{"late discards", "18 e0 0002 0a0b0c0d 00000003", values{"late_packets_discarded": 3}},
	{"early discard RLE", "19 10 0003 0a0b0c0d 0000 0014 0011 4003", values{"early_packets_reported": 20, "early_packets_discarded": 3}},
	{"late discard RLE", "19 01 0003 0a0b0c0d 0000 0004 ffff 0000", values{"late_thinning": 1, "late_packets_discarded": 2}},
	{"early bytes", "1a e0 0002 0a0b0c0d ffffffff", values{"early_bytes_discarded": 1<<32 - 1}},
	{"late bytes", "1a c0 0002 0a0b0c0d 000001e0", values{"late_bytes_discarded": 480}},
	{"sync delay", "1b 00 0002 0a0b0c0d 00028000", values{"initial_sync_delay_ms": 2500.0}},
	{"sync delay unknown", "1b 00 0002 0a0b0c0d ffffffff", values{"initial_sync_delay_ms": nil}},
	{"sync offset", "1c 40 0003 0a0b0c0d ffffffffc0000000", values{"sync_offset_ms": -250.0}},
	{"sync offset unknown", "1c 40 0003 0a0b0c0d ffffffffffffffff", values{"sync_offset_ms": nil}},
	{"concealment", "1e e0 0006 0a0b0c0d 00009c40 00000320 fffffffe 0005 0000 000000a0", values{
		"concealment": "attenuated_replay", "on_time_playout_ms": 5000.0, "loss_concealment_ms": 100.0,
		"adjustment_concealment_ms": nil, "interruptions": 5, "interruption_mean_ms": 20.0,
	}},
	{"concealed seconds", "1f 80 0004 0a0b0c0d 0000003c 00000004 0001 00 0d", values{
		"concealment": "silence", "unimpaired_seconds": 60, "concealed_seconds": 4,
		"severely_concealed_seconds": 1, "severe_threshold_percent": 5.08,
	}},
	{"independent discard", "23 c0 0005 0a0b0c0d 10 010001 010002 0103 010004 01000005", values{
		"gmin": 16, "burst_duration_sum_ms": 65537, "burst_packets_discarded": 65538, "bursts": 259,
		"burst_packets_expected": 65540, "packets_discarded": 1<<24 + 5,
	}},
	{"MOS", "1d c0 0002 0a0b0c0d 0088 0880", values{"scope": "cumulative"}},
}

func TestValues(t *testing.T) {
	for _, v := range vectors {
		t.Run(v.name, func(t *testing.T) { wantValues(t, unhex(v.block).Values(8000), v.want) })
	}
}

func TestClockUnitsAreUnknownWithoutAClockRate(t *testing.T) {
	for block, key := range map[string]string{
		"03 00 0004 0a0b0c0d 0001 0003 00000000 000000a0":                                              "span_ms",
		"06 20 0009 0a0b0c0d 0064 00c8 00000000 00000000 00000008 00000050 00000014 00000004 00000000": "jitter_max_ms",
		"1e e0 0006 0a0b0c0d 00009c40 00000320 00000000 0005 0000 000000a0":                            "on_time_playout_ms",
	} {
		wantValues(t, unhex(block).Values(0), values{key: nil})
	}
}

func TestMOSSegments(t *testing.T) {
	segment := func(id, payloadType int64, channel, score any) values {
		return values{"algorithm_id": id, "payload_type": payloadType, "channel": channel, "mos": score}
	}
	for block, want := range map[string][]values{
		"1d c0 0004 0a0b0c0d 0088 0880 7fff ffff 0100 0100": {segment(1, 8, nil, 4.25), segment(255, 127, nil, nil), segment(2, 0, nil, nil)},
		"1d c0 0003 0a0b0c0d 80e0 20e0 80e0 fffe":           {segment(1, 96, int64(1), 3.5), segment(1, 96, int64(7), nil)},
	} {
		if diff := cmp.Diff(want, unhex(block).Values(0)["scores"]); diff != "" {
			t.Errorf("%s (-want +got):\n%s", block, diff)
		}
	}
	long := append(unhex("1d c0 0065 0a0b0c0d"), make([]byte, 400)...)
	if got := len(long.Values(0)["scores"].([]values)); got != maxMOSSegments {
		t.Errorf("100 segments gave %d scores", got)
	}
}

func known[T comparable](v T) Optional[T] { return Optional[T]{v, true} }

// The blocks are laid out by hand from RFC 3611 §4.7.
func TestVoIPMetrics(t *testing.T) {
	for block, want := range map[string]VoIPMetrics{
		"20 40 80 09 0078 0104 0032 003c ec c4 2a 10 52 5e 29 28 f5 00 0028 0050 00c8": {
			LossRate: 0.125, DiscardRate: 0.25, BurstDensity: 0.5, GapDensity: 9.0 / 256, BurstDuration: 120 * ms, GapDuration: 260 * ms,
			RoundTrip: known(50 * ms), EndSystemDelay: known(60 * ms),
			SignalLevel: known[int64](-20), NoiseLevel: known[int64](-60), EchoReturnLoss: known[int64](42), Gmin: known[int64](16),
			R: known[int64](82), ExternalR: known[int64](94), MOSLQ: known(4.1), MOSCQ: known(4.0),
			Concealment: known("standard"), BufferAdaptive: known(true), BufferRate: known[int64](5),
			BufferNominal: known(40 * ms), BufferMaximum: known(80 * ms), BufferAbsoluteMaximum: known(200 * ms),
		},
		// Everything unavailable, and then ratings and scores that are off their scales.
		"00 00 00 00 0000 0000 0000 0000 7f 7f 7f 00 7f 7f 7f 7f 00 00 0000 0000 0000": {},
		"00 00 00 00 0000 0000 0000 0000 7f 7f 7f 00 65 ff 09 33 10 00 0000 0000 0000": {},
		// Zeros that are real values.
		"00 00 00 00 0000 0000 0000 0000 00 00 00 00 00 00 00 00 60 00 0000 0000 0000": {
			SignalLevel: known[int64](0), NoiseLevel: known[int64](0), EchoReturnLoss: known[int64](0),
			R: known[int64](0), ExternalR: known[int64](0), Concealment: known("disabled"), BufferAdaptive: known(false),
			BufferNominal: known(0 * ms), BufferMaximum: known(0 * ms), BufferAbsoluteMaximum: known(0 * ms),
		},
	} {
		if got, ok := unhex("07 00 0008 0a0b0c0d" + block).VoIPMetrics(); !ok || got != want {
			t.Errorf("%s: got %+v, %t; want %+v", block, got, ok, want)
		}
	}
	if _, ok := NewDLRR(make([]Reply, 3)...).VoIPMetrics(); ok {
		t.Error("a block 5 was read as block 7")
	}
}

func TestReferenceTime(t *testing.T) {
	for want, at := range map[string]time.Time{
		// The time of RFC 3550's figure 2, and the first second of the next NTP era.
		"04 00 0002 b44db705 20000000": time.Date(1995, 11, 10, 11, 33, 25, 125e6, time.UTC),
		"04 00 0002 00000000 80000000": time.Date(2036, 2, 7, 6, 28, 16, 500e6, time.UTC),
	} {
		if got := NewReferenceTime(at); !bytes.Equal(got, unhex(want)) {
			t.Errorf("%v gave %x, want %s", at, got, want)
		}
	}
	if got, ok := unhex("04 00 0002 b44db705 20000000").ReferenceTime(); !ok || got != 0xb7052000 {
		t.Errorf("middle bits %#x, %t", got, ok)
	}
	if _, ok := NewDLRR(Reply{}).ReferenceTime(); ok {
		t.Error("a block 5 was read as block 4")
	}
}

func TestDLRR(t *testing.T) {
	replies := []Reply{{1, 0xb7052000, 0x00054000}, {testSSRC, 2, 3}}
	want := unhex("05 00 0006 00000001 b7052000 00054000 0a0b0c0d 00000002 00000003")
	if got := NewDLRR(replies...); !bytes.Equal(got, want) {
		t.Errorf("made %x, want %x", got, want)
	}
	if got := want.Replies(); !slices.Equal(got, replies) {
		t.Errorf("read %v, want %v", got, replies)
	}
	if got := unhex("05 00 0004 00000001 b7052000 00054000 0a0b0c0d").Replies(); !slices.Equal(got, replies[:1]) {
		t.Errorf("one and a third sub-blocks gave %v", got)
	}
	if got := len(NewDLRR(make([]Reply, 30000)...).Replies()); got != 0xffff/3 {
		t.Errorf("the longest block holds %d replies", got)
	}
}
