package meter

import (
	"fmt"
	"testing"
	"time"
)

func TestBitRate(t *testing.T) {
	for _, c := range []struct {
		format     Format
		packetTime time.Duration
		// sizes has, for each bit rate, a payload's size in the two packings.
		sizes map[int][2]uint16
	}{
		{narrowband, 20 * ms, map[int][2]uint16{
			4750: {14, 14}, 5150: {15, 15}, 5900: {16, 17}, 6700: {18, 19}, 7400: {20, 21}, 7950: {22, 22}, 10200: {27, 28}, 12200: {32, 33},
		}},
		{wideband, 20 * ms, map[int][2]uint16{
			6600: {18, 19}, 8850: {24, 25}, 12650: {33, 34}, 14250: {37, 38}, 15850: {41, 42},
			18250: {47, 48}, 19850: {51, 52}, 23050: {59, 60}, 23850: {61, 62}, 0: {7, 160},
		}},
		{narrowband, 40 * ms, map[int][2]uint16{5900: {32, 33}, 12200: {63, 65}}},
		{encrypted(wideband), 20 * ms, map[int][2]uint16{0: {33 + 4, 41 + 10}}},
		{opus, 20 * ms, map[int][2]uint16{0: {32, 33}}},
	} {
		for want, sizes := range c.sizes {
			for _, size := range sizes {
				call := newCall()
				call.format, call.packetTime = c.format, c.packetTime
				resize(size, call.talk(20)...)
				equal(t, fmt.Sprint(c.format, size), call.stats(fixed).BitRate, want)
			}
		}
	}
}

func TestBitRateIsOfTheCommonestMode(t *testing.T) {
	c := newCall()
	c.format = wideband
	resize(61, c.talk(30)...)
	resize(33, c.talk(40)...)
	resize(7, c.talk(100)...)
	resize(18, c.talk(30)...)
	equal(t, "bit rate", restored(t, c.deliver(New(fixed))).Stats().BitRate, 12650)
}

// The first byte is a configuration, shifted by 3, and a code (RFC 6716 §3.1).
var opusHeads = map[string]struct {
	head []byte
	fec  bool
}{
	"SILK":                  {[]byte{9 << 3, 0b1011_1111}, false},
	"SILK with LBRR":        {[]byte{9 << 3, 0b1100_0000}, true},
	"10 ms with LBRR":       {[]byte{8 << 3, 0b1100_0000}, true},
	"40 ms":                 {[]byte{10 << 3, 0b1101_1111}, false},
	"40 ms with LBRR":       {[]byte{10 << 3, 0b1110_0000}, true},
	"60 ms":                 {[]byte{11 << 3, 0b1110_1111}, false},
	"60 ms with LBRR":       {[]byte{11 << 3, 0b1111_0000}, true},
	"hybrid with LBRR":      {[]byte{15 << 3, 0b1100_0000}, true},
	"CELT":                  {[]byte{31 << 3, 0xff}, false},
	"two equal frames":      {[]byte{15<<3 | 1, 0xc0}, true},
	"two frames":            {[]byte{15<<3 | 2, 0x40, 0x80}, false},
	"two frames, one long":  {[]byte{15<<3 | 2, 252, 0, 0xc0}, true},
	"two frames, one empty": {[]byte{15<<3 | 2, 0, 0xc0}, false},
	"three padded frames":   {[]byte{15<<3 | 3, 0xc3, 255, 1, 30, 30, 0xc0}, true},
	"cut short":             {[]byte{15<<3 | 3, 0xc3, 255}, false},
}

func TestFEC(t *testing.T) {
	for name, h := range opusHeads {
		for _, format := range []Format{opus, encrypted(opus), wideband} {
			c := newCall()
			c.format = format
			for _, p := range c.talk(20) {
				p.Payload = h.head
			}
			equal(t, fmt.Sprint(name, format), restored(t, c.deliver(New(fixed))).Stats().FEC, h.fec && format == opus)
		}
	}
}

func TestFECIsJudgedBySpeech(t *testing.T) {
	for plain, want := range map[int]bool{20: true, 100: false} {
		c := newCall()
		c.format = opus
		c.play(10, opusHeads["SILK with LBRR"].head...)
		c.play(plain, opusHeads["SILK"].head...)
		c.play(500, 9<<3, 0)
		equal(t, "FEC", c.stats(fixed).FEC, want)
	}
}

func FuzzAudioHeaders(f *testing.F) {
	for _, h := range opusHeads {
		f.Add(h.head)
	}
	f.Fuzz(func(t *testing.T, head []byte) {
		if layer := readSILK(head); !layer.present {
			equal(t, "flags without a layer", layer, silk{})
		}
		for codec := range telephoneEvent {
			equal(t, "a large descriptor", isDescriptor(codec, 160, false, head) && codec != gsmEFR, false)
		}
	})
}
