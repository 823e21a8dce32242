package meter

import (
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"testing"
)

// signal gives the sample at a time in seconds, on a 16-bit scale.
type signal func(t float64) float64

// encode compresses a sample as G.711 Tables 1 and 2 do.
func encode(law Format, sample float64) byte {
	magnitude, sign := uint(min(math.Abs(sample), 32635)), byte(0x80)
	if sample < 0 {
		sign = 0
	}
	if law == pcmu {
		magnitude += 0x84
		segment := bits.Len(magnitude >> 8)
		return sign | byte(segment<<4) ^ byte(magnitude>>(segment+3)&15) ^ 0x7f
	}
	segment := bits.Len(magnitude >> 8)
	return sign | byte(segment<<4) ^ byte(magnitude>>(max(segment, 1)+3)&15) ^ 0x55
}

func rms(dBm0 float64) float64 { return muLawMilliwatt * math.Pow(10, dBm0/20) }

// tones are sines of dBm0 each.
func tones(dBm0 float64, hertz ...float64) signal {
	return func(t float64) (sum float64) {
		for _, f := range hertz {
			sum += math.Sqrt2 * rms(dBm0) * math.Sin(2*math.Pi*f*t)
		}
		return sum
	}
}

func hiss(dBm0 float64) signal {
	random := rand.New(rand.NewPCG(5, 5))
	return func(float64) float64 { return rms(dBm0) * random.NormFloat64() }
}

// speech is syllables of a ringing vowel, at about dBm0, for half of the time.
func speech(dBm0 float64) signal {
	return func(t float64) float64 {
		if math.Mod(t, 4) > 2 {
			return 0
		}
		sincePulse := math.Mod(t, 1/117.0)
		vowel := math.Exp(-300*sincePulse) * (math.Sin(2*math.Pi*600*sincePulse) + math.Sin(2*math.Pi*1400*sincePulse)/2)
		return 4 * rms(dBm0) * vowel * math.Sin(2*math.Pi*1.9*t)
	}
}

// sound sends ten seconds of bytes.
func (c *call) sound(next func(t float64) byte) *call {
	for i, p := range c.talk(500) {
		for j := range SampleBytes {
			p.Payload = append(p.Payload, next(float64(i*SampleBytes+j)/8000))
		}
	}
	return c
}

func checkContent(t *testing.T, what string, c *call, want Content) {
	t.Helper()
	equal(t, what, restored(t, c.deliver(New(fixed))).Stats().Content, want)
}

func TestContent(t *testing.T) {
	for want, signals := range map[Content]map[string]signal{
		ContentSound: {
			"quiet speech": speech(-50), "speech": speech(-20), "loud speech": speech(-6),
			"a faint room": hiss(-68), "a noisy room": hiss(-30), "loud hiss": hiss(-6),
			"300 Hz": tones(3.1, 300), "425 Hz": tones(3.1, 425), "1 kHz": tones(3.1, 1000), "2 kHz": tones(3.1, 2000), "3.4 kHz": tones(3.1, 3400),
			"DTMF": tones(-3, 697, 1209), "a chord": tones(-9, 131, 262, 330, 392),
		},
		ContentSilence: {"nothing": tones(0)},
		ContentClipped: {"speech": speech(12), "ruined speech": speech(30), "425 Hz": tones(9, 425), "1 kHz": tones(15, 1000), "hiss": hiss(12)},
	} {
		for name, signal := range signals {
			for _, law := range []Format{pcmu, pcma} {
				c := newCall()
				c.format = law
				checkContent(t, law.Name+" "+name, c.sound(func(t float64) byte { return encode(law, signal(t)) }), want)
			}
		}
	}
}

func TestIdlePatternsAndRandomBytes(t *testing.T) {
	for _, law := range []Format{pcmu, pcma} {
		for _, idle := range []byte{0xff, 0x7f, 0xd5, 0x55, 0x54, 0x00} {
			c := newCall()
			c.format = law
			c.play(500, idle)
			checkContent(t, fmt.Sprint(law.Name, idle), c, ContentSilence)
		}
		for format, want := range map[Format]Content{law: ContentNoise, encrypted(law): ContentUnknown} {
			for _, size := range []int{80, 160} {
				c, random := newCall(), rand.New(rand.NewPCG(6, 6))
				c.format = format
				for _, p := range c.sound(func(float64) byte { return byte(random.Uint32()) }).packets {
					p.Payload = p.Payload[:size]
				}
				checkContent(t, fmt.Sprint(format, size), c, want)
			}
		}
	}
}

func TestContentIsOfTheWholeStream(t *testing.T) {
	comfort := func(c *call) { c.send(noise, c.timestamp).Payload = []byte{70} }
	for name, stream := range map[string]struct {
		send func(*call)
		want Content
	}{
		"no packet":                 {func(*call) {}, ContentUnknown},
		"too short":                 {func(c *call) { c.play(100, 0xff) }, ContentUnknown},
		"headers only":              {func(c *call) { c.talk(500); comfort(c) }, ContentUnknown},
		"zeros of either sign":      {func(c *call) { c.play(500, 0xff, 0x7f) }, ContentSilence},
		"comfort noise":             {comfort, ContentSilence},
		"silence and comfort noise": {func(c *call) { c.play(10, 0xff); comfort(c) }, ContentSilence},
		"one word":                  {func(c *call) { c.play(10, muLawTone...); c.play(5000, 0xff); comfort(c) }, ContentSound},
		"one shout":                 {func(c *call) { c.play(50, 0x80, 0x80, 0, 0); c.play(1000, muLawTone...) }, ContentSound},
		"then another codec":        {func(c *call) { c.play(500, 0xff); c.format = g729b; c.talk(200) }, ContentUnknown},
		"another codec":             {func(c *call) { c.format = g729b; c.play(500, 0xff); comfort(c) }, ContentUnknown},
	} {
		c := newCall()
		stream.send(c)
		checkContent(t, name, c, stream.want)
	}
}
