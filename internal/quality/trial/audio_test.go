package trial

import (
	"bytes"
	"math"
	"math/bits"
	"math/rand/v2"
	"time"
)

// sound is what a sender's microphone hears.
type sound string

const (
	speech  sound = "speech"
	quiet   sound = "quiet speech"
	clipped sound = "clipped speech"
	room    sound = "room noise"
	tone    sound = "a tone"
	music   sound = "music"
	zeros   sound = "digital silence"
	cipher  sound = "undecrypted SRTP"
)

const clipSamples = 4 * 8000

// clips holds 4 s of each sound, by G.711 payload type.
var clips = recordClips()

func recordClips() map[uint8]map[sound][]byte {
	rng := rand.New(rand.NewPCG(1, 1))
	all := map[uint8]map[sound][]byte{0: {}, 8: {}}
	var voice [2]float64 // the latest outputs of a resonator, which stands for the throat
	for i := range clipSamples {
		t := float64(i) / 8000
		sine := func(hz float64) float64 { return math.Sin(2 * math.Pi * hz * t) }
		breath := 0.05 * rng.NormFloat64()
		if unvoiced := sine(1.25) > 0.9; unvoiced {
			breath *= 2
		} else if i%(60+i/2000) == 0 {
			breath++
		}
		formant := 2 * math.Pi * (600 + 250*sine(1.5)) / 8000
		voice = [2]float64{breath + 1.9*math.Cos(formant)*voice[0] - 0.9025*voice[1], voice[0]}
		hiss := 16 * rng.NormFloat64()                   // −60 dBm0
		said := 4500*voice[0]*(0.55+0.45*sine(4)) + hiss // about −19 dBm0
		note := 220 * math.Pow(2, float64(i/2000*5%12)/12)
		for name, sample := range map[sound]float64{
			speech: said, quiet: said / 12, clipped: said * 60, room: hiss, zeros: 0,
			tone:  3500 * (sine(440) + sine(480)),
			music: 3000 * (sine(note) + sine(note*1.5) + sine(note*2.52)/2) * (1 - float64(i%2000)/3000),
		} {
			mu, a := g711(sample)
			all[0][name], all[8][name] = append(all[0][name], mu), append(all[8][name], a)
		}
		all[0][cipher] = append(all[0][cipher], byte(rng.Uint32()))
	}
	all[8][cipher] = all[0][cipher]
	return all
}

// g711 encodes a 16-bit sample by both laws.
func g711(sample float64) (mu, a byte) {
	size, sign := uint(min(math.Abs(sample), 32635)), uint(0)
	if sample < 0 {
		sign = 0x80
	}
	segment := uint(bits.Len((size + 0x84) >> 8))
	mu = ^byte(sign | segment<<4 | (size+0x84)>>(segment+3)&15)
	segment = uint(bits.Len(size >> 8))
	return mu, byte(sign|segment<<4|size>>(max(segment, 1)+3)&15) ^ 0xD5
}

// style is a codec, and what its sender does in a pause.
type style struct {
	name, encoding string
	payloadType    uint8
	clockRate      int
	// suppresses is true if pauses are left out. Each then starts with sid, if that
	// is not nil, which is repeated every refresh, if that is not 0.
	suppresses bool
	sid        []byte
	refresh    time.Duration
}

const comfortNoise, telephoneEvent = 13, 101

var styles = []style{
	{"steady PCMU", "PCMU", 0, 8000, false, nil, 0},
	{"steady PCMA", "PCMA", 8, 8000, false, nil, 0},
	{"PCMU with one comfort noise packet a pause", "PCMU", 0, 8000, true, []byte{66}, 0},
	{"PCMA with refreshed comfort noise", "PCMA", 8, 8000, true, []byte{66}, 200 * ms},
	{"PCMU with VAD and no comfort noise", "PCMU", 0, 8000, true, nil, 0},
	{"G.729B", "G729", 18, 8000, true, []byte{0x34, 0x40}, 0},
	{"AMR with SID", "AMR", 96, 8000, true, []byte{0xF0, 8<<3 | 4, 1, 2, 3, 4, 0x1E}, 160 * ms},
	{"AMR-WB with SID", "AMR-WB", 97, 16000, true, []byte{0xF0, 9<<3 | 4, 1, 2, 3, 4, 0x12}, 160 * ms},
	{"steady Opus", "opus", 111, 48000, false, nil, 0},
	{"Opus with DTX", "opus", 111, 48000, true, []byte{9 << 3}, 400 * ms},
}

func (s *style) isG711() bool { return clips[s.payloadType] != nil }

// regular reports whether a sender is heard from at least twice a second.
func (s *style) regular() bool { return !s.suppresses || s.refresh > 0 }

// filler returns a payload with a true header and size, or nil if the codec
// has no packets of that length.
func (s *style) filler(length time.Duration) []byte {
	tens := int(length / (10 * ms))
	body := func(size int) []byte { return bytes.Repeat([]byte{0x5A}, size) }
	amr := func(mode byte, size int) []byte { // octet-aligned: RFC 4867 §4.4
		last := mode<<3 | 4
		return map[int][]byte{2: append([]byte{0xF0, last}, body(size)...), 4: append([]byte{0xF0, 0x80 | last, last}, body(2*size)...)}[tens]
	}
	switch s.encoding {
	case "G729":
		return body(10 * tens)
	case "AMR":
		return amr(7, 31)
	case "AMR-WB":
		return amr(2, 32)
	case "opus": // wideband SILK: RFC 6716 §3.1
		if tens == 3 {
			return nil
		}
		return append([]byte{byte(8+tens/2) << 3}, body(40*tens)...)
	}
	return body(80 * tens)
}
