package emodel

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
)

// trial is the perceptual score of a codec under one pattern of loss.
type trial struct{ lossPercent, burstRatio, pesq float64 }

func (r trial) miss(c Codec) float64 { return c.Listening(r.lossPercent, r.burstRatio).MOS - r.pesq }

// readTrials returns the trials of each codec. The first of each is without loss.
func readTrials(t *testing.T) map[Codec][]trial {
	t.Helper()
	text, err := os.ReadFile("testdata/pesq.txt")
	if err != nil {
		t.Fatal(err)
	}
	const packets = 1600
	trials := map[Codec][]trial{}
	for line := range strings.Lines(string(text)) {
		if strings.HasPrefix(line, "#") {
			continue
		}
		var (
			encoding         string
			bitRate          int
			fec              bool
			lost, runs, pesq float64
		)
		if _, err := fmt.Sscan(line, &encoding, &bitRate, &fec, &lost, &runs, &pesq); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		// BurstR is the mean run of loss over that which chance would give (G.107 §7.5).
		burstRatio := lost / max(1, runs) * (1 - lost/packets)
		c := LookupMode(encoding, bitRate, fec)
		trials[c] = append(trials[c], trial{100 * lost / packets, burstRatio, pesq})
	}
	return trials
}

// fit searches a grid for the constants with the least squared error, among those
// that score a call without loss no lower than PESQ does. It returns one fit for each
// trial but the first, made without that trial, and in the first place the fit to all.
func fit(wideband bool, trials []trial) []Codec {
	best := make([]Codec, len(trials))
	least := slices.Repeat([]float64{math.Inf(1)}, len(trials))
	squares := make([]float64, len(trials))
	for c := (Codec{Wideband: wideband, Fitted: true}); trials[0].miss(c) >= 0; c.Ie++ {
		for bpl := 10; bpl <= 300; bpl += 1 + bpl/100*4 {
			for exponent := -12; exponent <= 12; exponent++ {
				c.Bpl, c.BurstExponent = float64(bpl)/10, float64(exponent)/10
				var sum float64
				for i, r := range trials {
					miss := r.miss(c)
					squares[i] = miss * miss
					sum += squares[i]
				}
				squares[0] = 0
				for i, leftOut := range squares {
					if sum-leftOut < least[i] {
						best[i], least[i] = c, sum-leftOut
					}
				}
			}
		}
	}
	return best
}

// With -v this prints the figures in docs/scores.md.
func TestFitPredictsPatternsThatItHasNotSeen(t *testing.T) {
	all := readTrials(t)
	if len(all) != 5 {
		t.Fatalf("the trials are of %d sets of constants, want 5", len(all))
	}
	for shipped, trials := range all {
		t.Run(shipped.Name, func(t *testing.T) {
			t.Parallel()
			fits := fit(shipped.Wideband, trials)
			want := fits[0]
			want.Name, want.Delay = shipped.Name, shipped.Delay
			if shipped != want {
				t.Errorf("the constants are %+v, but the fit gives %+v", shipped, want)
			}
			near(t, "the error without loss", trials[0].miss(shipped), 0, 0.25)

			itu := efr
			if strings.HasPrefix(shipped.Name, "AMR-WB") {
				itu = Codec{Ie: 20, Bpl: 4.3, Wideband: true}
			} else if shipped.Wideband {
				itu = g722
			}
			rmse := func(codec func(trial int) Codec) float64 {
				var sum float64
				for i := 1; i < len(trials); i++ {
					sum += math.Pow(trials[i].miss(codec(i)), 2)
				}
				return math.Sqrt(sum / float64(len(trials)-1))
			}
			heldOut, borrowed := rmse(func(i int) Codec { return fits[i] }), rmse(func(int) Codec { return itu })
			t.Logf("RMSE %.2f held out, and %.2f with G.113's constants; without loss MOS %.2f and PESQ %.2f",
				heldOut, borrowed, shipped.Listening(0, 1).MOS, trials[0].pesq)
			if heldOut > 0.3 {
				t.Errorf("RMSE %.3f on patterns that were held out, want at most 0.3", heldOut)
			}
		})
	}
}

func TestPlainFormulaGivesAFittedRatingAgain(t *testing.T) {
	for _, c := range fitted {
		for _, burst := range []float64{0.9, 1, 2.5, 4, 300} {
			at := c.At(burst)
			plain := Codec{Ie: at.Ie, Bpl: at.Bpl, Wideband: at.Wideband}
			if want := c.Listening(3, burst); plain.Listening(3, burst) != want || at.Listening(3, burst) != want {
				t.Errorf("%+v does not rate as %+v does at BurstR %v", at, c, burst)
			}
			if again, ok := LookupFitted(at.Name); !ok || again != c {
				t.Errorf("LookupFitted(%q) = %+v", at.Name, again)
			}
		}
	}
	near(t, "Bpl beyond the burst ratios of the fit", amrWB.At(300).Bpl, 1.4*math.Pow(4, 0.7), 0.005)
	if c, ok := LookupFitted(g711.Name); ok {
		t.Errorf("%+v is taken for fitted", c)
	}
}

func TestModes(t *testing.T) {
	for _, c := range []struct {
		encoding string
		bitRate  int
		fec      bool
		name     string
		ie       float64
		standIn  bool
	}{
		{"amr", 0, false, "AMR at 12.2 kbit/s", amr.Ie, false},
		{"AMR", 10200, false, "AMR at 12.2 kbit/s", amr.Ie, true},
		{"amr-wb", 0, false, "AMR-WB at 12.65 kbit/s", amrWB.Ie, false},
		{"AMR-WB", 12800, true, "AMR-WB at 12.65 kbit/s", amrWB.Ie, false},
		{"AMR-WB", 6600, false, "AMR-WB at 6.6 kbit/s, from 12.65", amrWB.Ie + 28, true},
		{"AMR-WB", 23050, false, "AMR-WB at 23.05 kbit/s, from 12.65", amrWB.Ie - 12, true},
		{"AMR-WB", math.MaxInt, false, "AMR-WB at 23.85 kbit/s", amrWBTop.Ie, false},
		{"opus", 0, false, "Opus at 32 kbit/s", opus.Ie, false},
		{"opus", 29000, true, "Opus at 32 kbit/s with FEC", opusFEC.Ie, false},
		{"opus", 12000, false, "Opus at 32 kbit/s", opus.Ie, true},
		{"opus", 64000, false, "Opus at 32 kbit/s", opus.Ie, true},
	} {
		if got := LookupMode(c.encoding, c.bitRate, c.fec); got.Name != c.name || got.Ie != c.ie || got.StandIn != c.standIn || !got.Fitted {
			t.Errorf("got %+v, want %+v", got, c)
		}
	}
	if got := LookupMode("PCMU", 64000, true); got != g711 {
		t.Errorf("G.711 has a mode: %+v", got)
	}
}
