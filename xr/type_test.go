package xr

import (
	"slices"
	"testing"
)

func TestRegistry(t *testing.T) {
	const made, notMade = true, false
	registry := map[string]struct {
		types []Type
		made  bool
	}{
		"pkt-loss-rle":              {[]Type{1}, made},
		"pkt-dup-rle":               {[]Type{2}, made},
		"pkt-rcpt-times":            {[]Type{3}, made},
		"rcvr-rtt":                  {[]Type{4, 5}, made},
		"stat-summary":              {[]Type{6}, made},
		"voip-metrics":              {[]Type{7}, made},
		"post-repair-loss-rle":      {[]Type{10}, notMade},
		"multicast-acq":             {[]Type{11}, notMade},
		"grp-sync":                  {[]Type{12}, notMade},
		"ecn-sum":                   {[]Type{13}, notMade},
		"pkt-dly-var":               {[]Type{15}, made},
		"delay":                     {[]Type{16}, made},
		"burst-gap-loss-stat":       {[]Type{17}, made},
		"burst-gap-discard-stat":    {[]Type{18}, made},
		"frame-impairment-stat":     {[]Type{19}, made},
		"burst-gap-loss":            {[]Type{20}, made},
		"burst-gap-discard":         {[]Type{21}, made},
		"ts-psi-indep-decodability": {[]Type{22}, notMade},
		"de-jitter-buffer":          {[]Type{23}, made},
		"pkt-discard-count":         {[]Type{24}, made},
		"discard-rle":               {[]Type{25}, made},
		"discard-bytes":             {[]Type{26}, made},
		"rtp-flow-init-syn-delay":   {[]Type{27}, made},
		"rtp-flow-syn-offset":       {[]Type{28}, made},
		"mos-metric":                {[]Type{29}, made},
		"loss-conceal":              {[]Type{30}, notMade},
		"conc-sec":                  {[]Type{31}, notMade},
		"ts-psi-decodability":       {[]Type{32}, notMade},
		"post-repair-loss-count":    {[]Type{33}, notMade},
		"video-loss-concealment":    {[]Type{34}, notMade},
		"ind-burst-gap-discard":     {[]Type{35}, made},

		"":         {nil, notMade},
		"recv-rtt": {nil, notMade},
		"x-vendor": {nil, notMade},
	}
	for token, want := range registry {
		if got := Types(token); !slices.Equal(got, want.types) || Makes(token) != want.made {
			t.Errorf("%q: types %v, made %t; want %v", token, got, Makes(token), want)
		}
	}
	for n := range 256 {
		typ := Type(n)
		if token := typ.Token(); token != "" && !slices.Contains(registry[token].types, typ) {
			t.Errorf("type %d has token %q", n, token)
		}
		if want := n >= 1 && n <= 35 && n != 9; typ.Known() != want {
			t.Errorf("type %d: Known() = %t", n, !want)
		}
	}
}

func TestCompanions(t *testing.T) {
	want := map[Type][]Type{18: {14, 24}}
	for _, typ := range []Type{15, 16, 17, 20, 21, 23, 24, 26, 28, 29, 30, 31, 34, 35} {
		want[typ] = []Type{14}
	}
	for n := range 256 {
		if got := Type(n).Companions(); !slices.Equal(got, want[Type(n)]) {
			t.Errorf("type %d has companions %v, want %v", n, got, want[Type(n)])
		}
	}
}
