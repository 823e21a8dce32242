package xr

import (
	"bytes"
	"encoding/json"
	"slices"
	"testing"
)

func TestSplit(t *testing.T) {
	const good, unknown = "04 00 0002 0000000100000002", "c8 ff 0001 deadbeef"
	for name, tc := range map[string]struct {
		body      string
		want      []string
		malformed int
	}{
		"empty":                  {"", nil, 0},
		"unknown type":           {unknown + good, []string{unknown, good}, 0},
		"only a header":          {"c8 00 0000" + good, []string{"c8 00 0000", good}, 0},
		"too short for its type": {good + "07 00 0001 0a0b0c0d" + unknown, []string{good, unknown}, 1},
		"block 21 numbered 20":   {"14 c0 0003 0a0b0c0d 10 000002 00000c 00" + good, []string{good}, 1},
		"length overruns":        {good + "c8 00 0002 deadbeef", []string{good}, 1},
		"part of a header":       {good + "0700", []string{good}, 1},
		"two faults":             {"07 00 0000" + good + "07 00 ffff", []string{good}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			blocks, malformed := Split(unhex(tc.body))
			same := slices.EqualFunc(blocks, tc.want, func(b Block, s string) bool { return bytes.Equal(b, unhex(s)) })
			if !same || malformed != tc.malformed {
				t.Errorf("got %x and %d malformed, want %q and %d", blocks, malformed, tc.want, tc.malformed)
			}
		})
	}
}

func TestAppendingToABlockSparesTheNext(t *testing.T) {
	blocks, _ := Split(unhex("c8 00 0000 c9 00 0000"))
	_ = append(blocks[0], 0xff)
	if got := blocks[1].Type(); got != 0xc9 {
		t.Errorf("the second block became type %d", got)
	}
}

func TestSource(t *testing.T) {
	for block, want := range map[string]bool{
		"1b 00 0002 0a0b0c0d 00000000":                                             true,
		"0c 00 0007 00000000 00000000 0a0b0c0d 0000000000000000 00000000 00000000": true,
		"04 00 0002 0a0b0c0d 00000000":                                             false,
		"05 00 0003 0a0b0c0d 00000000 00000000":                                    false,
		"c8 00 0001 0a0b0c0d":                                                      false,
		"07 00 0001 0a0b0c0d":                                                      false,
		"":                                                                         false,
	} {
		if got, ok := unhex(block).Source(); ok != want || ok && got != testSSRC {
			t.Errorf("%s: Source() = %#x, %t", block, got, ok)
		}
	}
}

// The record keeps the latest block of each variant and merges those of one token.
func TestVariantsDoNotCollide(t *testing.T) {
	const range19, range25 = " 0006 0a0b0c0d 0000 0001 00000000 00000000 00000000 00000000", " 0002 0a0b0c0d 0000 0000"
	const count = " 0002 0a0b0c0d 00000001"
	for _, group := range [][]string{
		{"04 00 0002 0000000100000002", "05 00 0003 0a0b0c0d 00000001 00000001"},
		{"13 00" + range19, "13 80" + range19},
		{"18 c0" + count, "18 d0" + count, "18 e0" + count},
		{"19 00" + range25, "19 10" + range25},
		{"1a c0" + count, "1a e0" + count},
	} {
		seen := map[any]bool{}
		note := func(key any) {
			if seen[key] {
				t.Errorf("%q share %v", group, key)
			}
			seen[key] = true
		}
		for _, s := range group {
			b := unhex(s)
			note([2]uint8{uint8(b.Type()), b.Variant()})
			for key := range b.Values(8000) {
				note(key)
			}
		}
	}
	if a, b := unhex("18 90"+count), unhex("18 d0"+count); a.Variant() != b.Variant() {
		t.Error("the I flag changes the variant")
	}
}

func FuzzRead(f *testing.F) {
	var all []byte
	for _, v := range vectors {
		f.Add([]byte(unhex(v.block)), uint32(8000))
		all = append(all, unhex(v.block)...)
	}
	f.Add(all, uint32(0))
	f.Fuzz(func(t *testing.T, body []byte, clockRate uint32) {
		blocks, malformed := Split(body)
		if malformed == 0 && !bytes.Equal(join(blocks), body) {
			t.Fatalf("Split changed %x into %x", body, blocks)
		}
		// A caller may also convert bytes that Split has not checked.
		blocks = append(blocks, body)
		usable := Usable(blocks, clockRate%2 == 0)
		if again := Usable(usable, clockRate%2 == 0); len(again) != len(usable) {
			t.Fatalf("%x rely on a block that was discarded", usable)
		}
		for _, b := range blocks {
			b.Source()
			b.Variant()
			b.Replies()
			b.ReferenceTime()
			b.VoIPMetrics()
			if r := b.ToPion(); r != nil {
				wantRoundTrip(t, b, r)
			} else if b.whole() {
				t.Fatalf("%x was not converted", b)
			}
			b.Needs(blocks[0])
			const limit = 1000
			if text, err := json.Marshal(b.Values(clockRate)); err != nil || len(text) > limit {
				t.Fatalf("%x decodes to %d bytes of JSON: %v", b, len(text), err)
			}
		}
	})
}
