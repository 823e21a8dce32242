package xr

import (
	"slices"
	"testing"
)

// lengths holds each type's length field, from its RFC.
var lengths = map[Type]byte{
	1: 2, 5: 3, 6: 9, 7: 8, 14: 7, 15: 4, 16: 6, 17: 3, 18: 2, 19: 6, 20: 5, 21: 3, 22: 11, 23: 3, 24: 2,
	25: 2, 26: 2, 27: 2, 28: 3, 29: 2, 30: 6, 31: 4, 32: 6, 33: 3, 34: 4, 35: 5, 200: 1,
}

// blank returns a block about testSSRC with the given second byte and zeros for figures.
func blank(t Type, flags byte) Block {
	b := Block{byte(t), flags, 0, lengths[t], 0x0a, 0x0b, 0x0c, 0x0d}
	return append(b, make([]byte, 4*lengths[t]-4)...)
}

// with returns a copy of b with one byte changed.
func with(b Block, at int, v byte) Block {
	b = slices.Clone(b)
	b[at] = v
	return b
}

func longer(b Block) Block      { return append(with(b, 3, b[3]+1), 0, 0, 0, 0) }
func otherSource(b Block) Block { return with(b, 7, 0xee) }

var (
	info       = blank(14, 0)
	duplicates = blank(24, 0xc0)
	early      = blank(24, 0xd0)
	late       = blank(24, 0xe0)
)

// survives reports whether b is usable after the other blocks, without a reception report.
func survives(b Block, others ...Block) bool {
	usable := Usable(append(slices.Clone(others), b), false)
	return len(usable) > 0 && &usable[len(usable)-1][0] == &b[0]
}

// proper returns a block of the type that breaks no rule of its own.
func proper(t Type) Block {
	flags := map[Type]byte{6: 0, 23: 0x40, 34: 0xf0}
	if f, ok := flags[t]; ok {
		return blank(t, f)
	}
	return blank(t, 0xc0)
}

func TestBlock14IsMatchedBySource(t *testing.T) {
	dependent := []Type{15, 16, 17, 18, 20, 21, 23, 24, 26, 28, 29, 30, 31, 34, 35}
	for typ := range lengths {
		b, needs := proper(typ), slices.Contains(dependent, typ)
		if !survives(b, info, early, late) {
			t.Errorf("type %d is discarded with every companion", typ)
		}
		if survives(b, early, late) == needs || survives(b, otherSource(info), early, late) == needs {
			t.Errorf("type %d without its block 14: want discarded = %t", typ, needs)
		}
		if b.Needs(info) != needs || b.Needs(otherSource(info)) {
			t.Errorf("type %d: want Needs = %t, and only for its own source", typ, needs)
		}
	}
}

func TestIntervalFlags(t *testing.T) {
	// Whether each type survives I = 00, 01, 10 and 11.
	for typ, want := range map[Type]string{
		15: "nyyy", 16: "yyyy", 17: "yyyy", 18: "yyyy", 20: "nnyy", 21: "nnyy", 23: "nynn", 24: "nnyy",
		26: "nyyy", 28: "nyyy", 29: "ynyy", 30: "nnyy", 31: "nnyy", 34: "yyyy", 35: "nnyy",
	} {
		for i := range byte(4) {
			b := proper(typ)
			b[1] = b[1]&0x3f | i<<6
			if got := survives(b, info, early, late); got != (want[i] == 'y') {
				t.Errorf("type %d with I = %02b: usable = %t", typ, i, got)
			}
		}
	}
}

func TestWrongLength(t *testing.T) {
	strict := []Type{5, 20, 21, 22, 24, 26, 32, 33, 34, 35}
	for typ := range lengths {
		if got := survives(longer(proper(typ)), info, early, late); got == slices.Contains(strict, typ) {
			t.Errorf("type %d, one word too long: usable = %t", typ, got)
		}
	}
}

func TestUnflaggedStatistics(t *testing.T) {
	for at := 12; at < 40; at++ {
		var flag byte
		switch {
		case at < 16:
			flag = 0x80
		case at < 20:
			flag = 0x40
		case at < 36:
			flag = 0x20
		default:
			flag = 0x08
		}
		if !survives(with(blank(6, flag), at, 1)) || survives(with(blank(6, 0xe8&^flag), at, 1)) {
			t.Errorf("byte %d does not depend on flag %#x alone", at, flag)
		}
	}
}

func TestOtherDiscardRules(t *testing.T) {
	combined, summary := blank(20, 0xe0), proper(18)
	for name, tc := range map[string]struct {
		blocks    []Block
		hasReport bool
		want      []Type
	}{
		"6 with hop limits":         {[]Block{blank(6, 0x10)}, true, []Type{6}},
		"6 with ToH 3":              {[]Block{blank(6, 0x18)}, true, nil},
		"14 may come later":         {[]Block{proper(16), info}, true, []Type{16, 14}},
		"18 with one 24":            {[]Block{info, summary, early}, true, []Type{14, 24}},
		"18 with the wrong two":     {[]Block{info, summary, duplicates, late}, true, []Type{14, 24, 24}},
		"18 with a discarded 24":    {[]Block{info, summary, early, longer(late)}, true, []Type{14, 24}},
		"18 with another's 24":      {[]Block{info, summary, early, otherSource(late)}, true, []Type{14, 24}},
		"combined 20 alone":         {[]Block{info, combined}, true, []Type{14}},
		"combined 20 with 21":       {[]Block{info, combined, proper(21)}, true, []Type{14, 20, 21}},
		"combined 20 with a bad 21": {[]Block{info, combined, blank(21, 0)}, true, []Type{14}},
		"21 numbered 20":            {[]Block{info, with(proper(21), 0, 20)}, true, []Type{14}},
		"24 with DT 11":             {[]Block{info, blank(24, 0xf0)}, true, []Type{14}},
		"26 with a report":          {[]Block{proper(26)}, true, []Type{26}},
		"26 before 14, no report":   {[]Block{proper(26), info}, false, []Type{14}},
		"34 for a frame freeze":     {[]Block{info, longer(blank(34, 0xe0)), blank(34, 0xe0)}, true, []Type{14, 34}},
	} {
		if got := typesOf(Usable(tc.blocks, tc.hasReport)); !slices.Equal(got, tc.want) {
			t.Errorf("%s: kept %v, want %v", name, got, tc.want)
		}
	}
}

func TestNeeds(t *testing.T) {
	for name, tc := range map[string]struct {
		b, other Block
		want     bool
	}{
		"18 and early":       {proper(18), early, true},
		"18 and late":        {proper(18), late, true},
		"18 and duplicates":  {proper(18), duplicates, false},
		"18 and another's":   {proper(18), otherSource(late), false},
		"17 and late":        {proper(17), late, false},
		"combined 20 and 21": {blank(20, 0xe0), proper(21), true},
		"plain 20 and 21":    {proper(20), proper(21), false},
		"14 and 16":          {info, proper(16), false},
	} {
		if got := tc.b.Needs(tc.other); got != tc.want {
			t.Errorf("%s: Needs = %t", name, got)
		}
	}
}
