package meter

import (
	"bytes"
	"math"
	"testing"
	"time"
)

var (
	pcma = Format{Name: "pcma", ClockRate: 8000}
	// The digital milliwatt of G.711 Tables 5 and 6.
	muLawTone = []byte{0x1e, 0x0b, 0x0b, 0x1e, 0x9e, 0x8b, 0x8b, 0x9e}
	aLawTone  = []byte{0x34, 0x21, 0x21, 0x34, 0xb4, 0xa1, 0xa1, 0xb4}
)

func (c *call) play(n int, pattern ...byte) {
	for _, p := range c.talk(n) {
		p.Payload = bytes.Repeat(pattern, SampleBytes/len(pattern))
	}
}

func checkLevel(t *testing.T, what string, got Level, want float64) {
	t.Helper()
	equal(t, what+" known", got.Known, true)
	between(t, what, got.DBm0, want-0.01, want+0.01)
}

func TestLevels(t *testing.T) {
	for _, law := range []struct {
		format      Format
		tone, quiet []byte
		noise       float64
	}{
		{pcmu, muLawTone, []byte{0xfd, 0x7d}, 20 * math.Log10(16.0/16017)},
		{pcmu, muLawTone, []byte{0xff}, lowestDBm0},
		{pcma, aLawTone, []byte{0xd5, 0x55}, 20 * math.Log10(8.0/16139)},
	} {
		c, s := newCall(), New(fixed)
		c.format = law.format
		c.play(80, law.tone...)
		got := c.deliver(s).Stats()
		checkLevel(t, "signal", got.Signal, 0)
		equal(t, "noise without a pause", got.Noise, Level{})

		c.play(160, law.quiet...)
		got = c.deliver(s).Stats()
		checkLevel(t, "signal", got.Signal, 0)
		checkLevel(t, "noise", got.Noise, law.noise)
	}
}

func TestFullScaleLevel(t *testing.T) {
	c := newCall()
	c.format = pcma
	c.play(8, 0xaa, 0x2a)
	checkLevel(t, "signal", c.stats(fixed).Signal, 20*math.Log10(32256.0/16139))
}

func TestNoiseAloneIsNoSignal(t *testing.T) {
	c := newCall()
	c.play(80, 0xfd, 0x7d)
	equal(t, "signal", c.stats(fixed).Signal, Level{})
}

func TestComfortNoiseLevel(t *testing.T) {
	c := newCall()
	c.play(80, muLawTone...)
	c.send(noise, c.timestamp).Payload = []byte{70}
	checkLevel(t, "noise", c.stats(fixed).Noise, 6.18-70)
}

func TestEncryptedPayloadIsNotRead(t *testing.T) {
	for _, name := range []string{"PCMU", "CN", "H264"} {
		c := newCall()
		c.format = Format{Name: name, ClockRate: 8000, Encrypted: true}
		c.play(80, muLawTone...)
		s := c.stats(fixed)
		checkClean(t, s, tally{Received: 80})
		equal(t, "known", s.Signal.Known || s.Noise.Known || s.Frames.Known, false)
	}
}

var videoHeaders = []struct {
	name    string
	read    func([]byte) flags
	payload []byte
	want    flags
}{
	{"IDR slice", h264Flags, []byte{0x65, 0x88}, keyFrame | frameStart},
	{"second IDR slice", h264Flags, []byte{0x65, 0x40}, keyFrame},
	{"P slice", h264Flags, []byte{0x41, 0x9a}, frameStart},
	{"SPS", h264Flags, []byte{0x67, 0x42}, keyFrame | frameStart},
	{"first fragment", h264Flags, []byte{0x7c, 0x85, 0x88}, keyFrame | frameStart},
	{"last fragment", h264Flags, []byte{0x7c, 0x45, 0x88}, keyFrame},
	{"middle fragment of a P slice", h264Flags, []byte{0x5c, 0x01, 0xff}, 0},
	{"delimiter and SPS", h264Flags, []byte{0x78, 0, 2, 0x09, 0x10, 0, 20, 0x67, 0x42}, keyFrame | frameStart},
	{"empty", h264Flags, nil, 0},
	{"cut aggregate", h264Flags, []byte{0x78, 0}, 0},
	{"VP8 key frame", vp8Flags, []byte{0x10, 0x00}, keyFrame | frameStart},
	{"VP8 interframe", vp8Flags, []byte{0x10, 0x01}, frameStart},
	{"VP8 short picture ID", vp8Flags, []byte{0x90, 0x80, 0x11, 0x00}, keyFrame | frameStart},
	{"VP8 every extension", vp8Flags, []byte{0x90, 0xf0, 0x81, 0x01, 0x01, 0x01, 0x00, 0x01}, keyFrame | frameStart},
	{"VP8 later packet", vp8Flags, []byte{0x00, 0x00}, 0},
	{"VP8 second partition", vp8Flags, []byte{0x11, 0x00}, 0},
	{"VP8 cut descriptor", vp8Flags, []byte{0x90, 0x80}, frameStart},
}

func TestVideoHeaders(t *testing.T) {
	for _, h := range videoHeaders {
		equal(t, h.name, h.read(h.payload), h.want)
	}
}

func FuzzVideoHeaders(f *testing.F) {
	for _, h := range videoHeaders {
		f.Add(h.payload)
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		equal(t, "other flags", (h264Flags(payload)|vp8Flags(payload))&^(keyFrame|frameStart), 0)
	})
}

// frame sends an H.264 frame with a fragment for each symbol: as for spell,
// and 2 for one that arrives twice.
func (c *call) frame(nalType byte, symbols string) {
	for i, symbol := range symbols {
		if symbol == '0' {
			c.seq++
			continue
		}
		p := c.send(c.format, c.timestamp)
		p.Payload, p.Marker = []byte{0x7c, nalType, 0x88}, i == len(symbols)-1
		if i == 0 {
			p.Payload[1] |= 0x80
		}
		switch symbol {
		case 'X':
			delay(55*ms, p)
		case '2':
			c.repeat(p)
		}
	}
	c.wait(40 * ms)
}

func newVideoCall() *call {
	c := newCall()
	c.format = Format{Name: "H264", ClockRate: 90000, Video: true}
	return c
}

func TestFrames(t *testing.T) {
	c, s := newVideoCall(), New(fixed)
	c.frame(nalIDR, "111")
	for _, symbols := range []string{"111", "000", "00", "1", "110", "111", "011", "110", "000", "011", "22", "12", "1X1", "1"} {
		c.frame(nalSlice, symbols)
	}
	for _, symbols := range []string{"101", "011", "XX1", "222", "111"} {
		c.frame(nalIDR, symbols)
	}
	want := Frames{
		Known:   true,
		Key:     FrameCounts{Discarded: 1, Duplicated: 1, PartlyLost: 2},
		Derived: FrameCounts{Discarded: 1, Duplicated: 1, WhollyLost: 3, PartlyLost: 4},
	}
	equal(t, "first interval", c.deliver(s).NextInterval(epoch).Frames, want)

	c.frame(nalSlice, "101")
	equal(t, "second interval", c.deliver(s).NextInterval(epoch).Frames, Frames{Known: true, Derived: FrameCounts{PartlyLost: 1}})
	want.Derived.PartlyLost++
	equal(t, "in all", s.Stats().Frames, want)
	equal(t, "packet time", s.Stats().PacketTime, 0)
}

func TestFrameLostBeforeTheFrameRateIsKnown(t *testing.T) {
	c := newVideoCall()
	for _, symbols := range []string{"11", "00", "11"} {
		c.frame(nalSlice, symbols)
	}
	equal(t, "frames", c.stats(fixed).Frames.Derived, FrameCounts{WhollyLost: 1})
}

func TestVideoFramesOutOfOrderAndAnOutage(t *testing.T) {
	c := newVideoCall()
	group := func(symbols string) { // a P frame, then the B frame shown before it
		c.timestamp += 3600
		c.frame(nalSlice, symbols)
		c.timestamp -= 7200
		c.frame(nalSlice, symbols)
		c.timestamp += 3600
	}
	for i := range 100 {
		if i/10 == 5 {
			group("0000000000")
		} else {
			group("1111111111")
		}
	}
	s := c.stats(Config{JitterBuffer: JitterBuffer{Nominal: 100 * ms, Maximum: time.Second}})
	checkTally(t, s, tally{Received: 1800, Lost: 200})
}
