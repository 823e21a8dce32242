package xr

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/xr/emodel"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// observe runs packets through a meter in order of arrival.
func observe(cfg meter.Config, format meter.Format, packets []meter.Observation) *Measurement {
	slices.SortStableFunc(packets, func(a, b meter.Observation) int { return a.At.Compare(b.At) })
	stream := meter.New(cfg)
	stream.SetTrace(true)
	for i := range packets {
		stream.Observe(&packets[i], format)
	}
	at := packets[len(packets)-1].At
	return &Measurement{SSRC: testSSRC, At: at, Stats: stream.Stats(), Interval: stream.NextInterval(at)}
}

// The trace of RFC 3611 §4.7.2 with errata 4386 and 4597. The expected values
// follow the field definitions, from which the printed gap figures stray.
func TestWorkedExample(t *testing.T) {
	const trace = "11110111111111111111111X111X1011110111111111111111111X1111111111"
	var packets []meter.Observation
	for i, fate := range trace {
		p := meter.Observation{
			At: start.Add(time.Duration(i) * 10 * ms), Sequence: uint16(i), Timestamp: uint32(80 * i), Size: 80,
		}
		if fate == 'X' {
			p.At = p.At.Add(55 * ms)
		}
		if fate != '0' {
			packets = append(packets, p)
		}
	}
	m := observe(meter.Config{Gmin: 16, JitterBuffer: meter.JitterBuffer{Nominal: 40 * ms, Maximum: 80 * ms}}, pcmu, packets)

	// Loss 12, discards 12, densities 85 and 9, a burst of 120 ms and gaps of 260 ms.
	wantBytes(t, m, "voip-metrics", "07 00 0008 0a0b0c0d 0c 0c 55 09 0078 0104 0000 0000 7f 7f 7f 10 7f 7f 7f 7f 20 00 0028 0050 0050")
	// Packets 29 and 34 are the one burst of losses, and 23 and 27 that of discards.
	wantBytes(t, m, "burst-gap-loss", "14 c0 0005 0a0b0c0d 10 00003c 000002 000006 001 000000e10")
	wantBytes(t, m, "ind-burst-gap-discard", "23 c0 0005 0a0b0c0d 10 000032 000002 0001 000005 00000003")
	wantBytes(t, m, "discard-bytes", "1a e0 0002 0a0b0c0d 00000000  1a c0 0002 0a0b0c0d 000000f0")
}

func TestDelayVariationLimits(t *testing.T) {
	// Ten packets at each delay from 0 to 9 ms, so the mean is 4.5 ms.
	var packets []meter.Observation
	for i := range 100 {
		at := start.Add(time.Duration(20*i+(i+5)%10) * ms)
		packets = append(packets, meter.Observation{At: at, Sequence: uint16(i), Timestamp: uint32(160 * i)})
	}
	m := observe(meter.Config{}, pcmu, packets)
	for args, want := range map[string]string{
		"":                          "0090 6400 0000 6400",
		",pdv=1,nthr=2.0,pthr=6.5":  "0068 4600 ffe0 6400",
		",nthr=0.0,pthr=50.0":       "0320 6400 0000 6400",
		",pdv=1,npc=80.0,ppc=80.0":  "0070 5000 0020 5000",
		",pdv=1,npc=100.0,ppc=80.5": "0080 5080 0000 6400",
	} {
		wantBytes(t, m, "pkt-dly-var"+args, "0f 84 0004 0a0b0c0d"+want+"0048 0000")
	}
}

// measure returns the measurement of a seeded stream with loss, duplicates,
// jitter and, often, a sequence wrap.
func measure(seed uint64) *Measurement {
	r := rand.New(rand.NewPCG(seed, 0))
	upTo := func(d time.Duration) time.Duration { return ms + time.Duration(r.Int64N(int64(d))) }
	first, loss, jitter := uint16(65536-r.IntN(600)), r.Float64()/5, upTo(120*ms)
	var packets []meter.Observation
	for i := range 50 + r.IntN(450) {
		for copies := 0; copies == 0 && r.Float64() > loss || copies == 1 && r.IntN(30) == 0; copies++ {
			packets = append(packets, meter.Observation{
				At:       start.Add(time.Duration(i)*20*ms + upTo(jitter)),
				Sequence: first + uint16(i), Timestamp: uint32(160 * i), Size: 160,
				TTL: uint8(50 + r.IntN(9)), IPv6: seed%2 == 0,
			})
		}
	}
	buffer := meter.JitterBuffer{Adaptive: seed%3 == 0, Nominal: 30 * ms, Maximum: 70 * ms}
	m := observe(meter.Config{Gmin: 1 + r.IntN(30), JitterBuffer: buffer}, pcmu, packets)
	m.RoundTrip = &RoundTrip{upTo(time.Second), upTo(time.Second), upTo(time.Second), upTo(time.Second)}
	m.EndSystemDelay, m.SyncDelay, m.SyncOffset = upTo(200*ms), new(upTo(time.Minute)), new(upTo(4*time.Second)-2*time.Second)
	codec := emodel.Lookup(pcmu.Name)
	lossPercent := 100 * float64(m.Stats.Lost+m.Stats.Discarded()) / float64(max(1, m.Stats.Expected))
	m.Listening = new(codec.Listening(lossPercent, m.Stats.BurstRatio))
	m.Conversational = new(codec.Conversational(lossPercent, m.Stats.BurstRatio, upTo(400*ms)))
	m.External = new(codec.Listening(10*r.Float64(), 1))
	m.Stats.Signal = meter.Level{DBm0: -40 * r.Float64(), Known: true}
	m.Stats.Noise = meter.Level{DBm0: -40 - 40*r.Float64(), Known: true}
	frames := func() meter.FrameCounts {
		return meter.FrameCounts{Discarded: r.Uint32(), Duplicated: r.Uint32(), WhollyLost: r.Uint32(), PartlyLost: r.Uint32()}
	}
	m.Interval.Frames = meter.Frames{Known: true, Key: frames(), Derived: frames()}
	return m
}

func TestEveryBlockRoundTrips(t *testing.T) {
	for seed := range uint64(100) {
		m := measure(seed)
		blocks := Make(m, everything(), plenty)
		wantSound(t, blocks, plenty)
		read := map[Type]values{}
		for _, b := range blocks {
			if source, _ := b.Source(); source != testSSRC {
				t.Fatalf("seed %d: block %d is about %#x", seed, b.Type(), source)
			}
			if read[b.Type()] == nil {
				read[b.Type()] = values{}
			}
			maps.Copy(read[b.Type()], b.Values(8000))
		}
		read[29] = read[29]["scores"].([]values)[0]
		for _, want := range figures(m) {
			got := asFloat(read[want.typ][want.key])
			if math.IsNaN(got) != math.IsNaN(want.value) || math.Abs(got-want.value) > want.step {
				t.Errorf("seed %d: block %d: %s = %v, want %v", seed, want.typ, want.key, got, want.value)
			}
		}
	}
}

// figure is a value that must survive its block to within step. NaN is unknown.
type figure struct {
	typ         Type
	key         string
	value, step float64
}

func figures(m *Measurement) []figure {
	s, v := m.Stats, m.Interval
	n := func(count int64) float64 { return float64(count) }
	millis := func(d time.Duration) float64 { return 1000 * d.Seconds() }
	inTrace := func(is func(meter.Packet) bool) (count float64) {
		for _, p := range v.Packets {
			if is(p) {
				count++
			}
		}
		return count
	}
	return []figure{
		{1, "packets_reported", n(v.Expected), 0},
		{1, "packets_lost", n(v.Lost), 0},
		{2, "packets_duplicated", inTrace(func(p meter.Packet) bool { return p.Duplicate }), 0},
		{3, "end_sequence", float64(uint16(v.Last + 1)), 0},
		{6, "packets_lost", n(v.Lost), 0},
		{6, "packets_duplicate", n(v.Duplicates), 0},
		{6, "jitter_mean_ms", 1000 * v.Differences.Mean, 0.063},
		{6, "ttl_mean", v.TTL.Mean, 0.5},
		{7, "loss_rate_percent", 100 * n(s.Lost) / n(s.Expected), 0.4},
		{7, "burst_density_percent", s.Bursts.DensityPercent(), 0.4},
		{7, "round_trip_ms", millis(m.RoundTrip.Latest), 0.5},
		{7, "noise_level_dbm0", s.Noise.DBm0, 0.5},
		{7, "mos_lq", m.Listening.MOS, 0.05},
		{14, "interval_last_sequence", float64(v.Last), 0},
		{14, "cumulative_duration_ms", millis(m.At.Sub(s.FirstArrival)), 0.001},
		{15, "positive_threshold_ms", millis(v.PDV.Peak), 0.032},
		{15, "mean_ms", millis(v.PDV.Mean), 0.032},
		{16, "round_trip_mean_ms", millis(m.RoundTrip.Mean), 0.009},
		{16, "end_system_delay_ms", millis(m.EndSystemDelay), 0.001},
		{17, "burst_loss_rate_percent", 100 * n(s.LossBursts.Bad) / n(s.LossBursts.Expected), 0.01},
		{17, "gap_loss_rate_percent", 100 * n(s.Lost-s.LossBursts.Bad) / n(s.Expected-s.LossBursts.Expected), 0.01},
		{18, "burst_discard_rate_percent", 100 * n(s.DiscardBursts.Bad) / n(s.DiscardBursts.Expected), 0.01},
		{19, "key_frames_lost", float64(v.Frames.Key.WhollyLost), 0},
		{19, "derived_frames_discarded", float64(v.Frames.Derived.Discarded), 0},
		{20, "bursts", n(s.LossBursts.Count), 0},
		{20, "burst_duration_squares_ms2", s.LossBursts.SquaresMS, 0.5},
		{21, "burst_packets_expected", n(s.DiscardBursts.Expected), 0},
		{23, "nominal_ms", millis(s.Buffer.Nominal), 0.5},
		{24, "duplicate_packets_discarded", n(s.Duplicates), 0},
		{24, "late_packets_discarded", n(s.DiscardedLate.Packets), 0},
		{25, "early_packets_discarded", inTrace(func(p meter.Packet) bool { return p.Early }), 0},
		{25, "late_packets_discarded", inTrace(func(p meter.Packet) bool { return p.Late }), 0},
		{26, "early_bytes_discarded", n(s.DiscardedEarly.Bytes), 0},
		{27, "initial_sync_delay_ms", millis(*m.SyncDelay), 0.009},
		{28, "sync_offset_ms", millis(*m.SyncOffset), 0.001},
		{29, "mos", m.Conversational.MOS, 0.007},
		{35, "burst_duration_sum_ms", millis(s.DiscardBursts.Duration), 0.5},
	}
}

func TestMakeNeverExceedsItsRoom(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for seed := range uint64(100) {
		requests := everything()
		r.Shuffle(len(requests), func(i, j int) { requests[i], requests[j] = requests[j], requests[i] })
		room := r.IntN(1400)
		wantSound(t, Make(measure(seed), requests[r.IntN(len(requests)):], room), room)
	}
}

func BenchmarkMake(b *testing.B) {
	m := measure(1)
	for name, requests := range map[string][]Request{"usual": ask("stat-summary", "voip-metrics"), "everything": everything()} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				Make(m, requests, 1200)
			}
		})
	}
}
