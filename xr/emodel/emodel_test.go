package emodel

import (
	"maps"
	"math"
	"slices"
	"testing"
	"time"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s = %.4f, want %v", what, got, want)
	}
}

func TestMOSFromR(t *testing.T) {
	for r, want := range map[float64]float64{
		-5: 1, 3: 1, 50: 2.575, 60: 3.100, 70: 3.597, 80: 4.024, 90: 4.339, 93.2: 4.409, 100: 4.5, 120: 4.5,
	} {
		near(t, "MOS", mos(r), want, 0.0005)
	}
}

func TestDelay(t *testing.T) {
	for _, c := range []struct{ ms, idd, id, r float64 }{
		{0, 0, 0.15, 93.2},
		{100, 0, 2.69, 90.66},
		{150, 0.164, 3.82, 89.54},
		{200, 3.044, 7.55, 85.80},
		{250, 8.917, 14.18, 79.18},
		{300, 14.761, 20.69, 72.67},
		{400, 24.070, 31.11, 62.25},
		{500, 30.636, 38.55, 54.80},
	} {
		delay := time.Duration(c.ms) * time.Millisecond
		near(t, "Idd", pureDelay(c.ms), c.idd, 0.0005)
		near(t, "Id", delayWithEcho(c.ms), c.id, 0.005)
		near(t, "R", Lookup("PCMU").Conversational(0, 1, delay).R, c.r, 0.005)
		near(t, "wideband R", Lookup("G722").Conversational(0, 1, delay).R, 129-5-1.29*c.idd, 0.001)
	}
}

func TestLoss(t *testing.T) {
	for _, c := range []struct {
		name                    string
		codec                   Codec
		loss, burst, ie, r, mos float64
	}{
		{"perfect", Lookup("PCMU"), 0, 1, 0, 93.2, 4.409},
		{"G.711 1%", Lookup("PCMU"), 1, 1, 3.640, 89.56, 4.328},
		{"G.711 5%", Lookup("PCMA"), 5, 1, 15.781, 77.42, 3.923},
		{"G.711 5% bursty", Lookup("PCMA"), 5, 2, 17.210, 75.99, 3.864},
		{"G.711 without PLC", Codec{Bpl: 4.3}, 1, 1, 17.925, 75.28, 3.834},
		{"G.729A", Lookup("G729"), 2, 1, 19.000, 74.20, 3.787},
		{"G.722", Lookup("G722"), 2, 1, 24.780, 104.22, 4.054},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := c.codec.Listening(c.loss, c.burst)
			near(t, "Ie,eff", c.codec.equipment(c.loss, c.burst), c.ie, 0.0005)
			near(t, "R", got.R, c.r, 0.005)
			near(t, "MOS", got.MOS, c.mos, 0.0005)
		})
	}
}

func TestWideband(t *testing.T) {
	wide := Lookup("G722")
	near(t, "R100", wide.Listening(2, 1).R100(), 104.22/1.29, 0.005)
	near(t, "narrowband R100", Lookup("PCMU").Listening(0, 1).R100(), 93.2, 0)
	near(t, "R with bursts", wide.Listening(2, 4).R, 104.22, 0.005)
}

func TestValidatedBurstRatiosAreUsedAsGiven(t *testing.T) {
	c := Lookup("PCMU")
	near(t, "1.9% with BurstR 8", c.equipment(1.9, 8), 95*1.9/(1.9/8+25.1), 1e-9)
	near(t, "20% with BurstR 2", c.equipment(20, 2), 95*20/(20.0/2+25.1), 1e-9)
}

func TestWorseNeverScoresBetter(t *testing.T) {
	for _, c := range slices.Concat(slices.Collect(maps.Values(codecs)), fitted) {
		name := c.Name
		for _, burst := range []float64{1, 2, 8, 3000} {
			before := c.Listening(0, burst)
			for loss := 0.25; loss <= 100; loss += 0.25 {
				got, scattered := c.Listening(loss, burst), c.Listening(loss, 1)
				// Only a fit may find that bursts do less harm than the same loss scattered.
				burstsAmiss := !c.Fitted && (got.R > scattered.R || scattered.MOS-got.MOS > 1)
				if got.R > before.R || got.MOS > before.MOS || burstsAmiss {
					t.Fatalf("%s, %v%%, BurstR %v: %+v after %+v; scattered %+v", name, loss, burst, got, before, scattered)
				}
				before = got
			}
			if before.R != 0 || before.MOS != 1 {
				t.Errorf("%s with total loss: %+v", name, before)
			}
		}
		for delay := time.Duration(0); delay < 3*time.Second; delay += 5 * time.Millisecond {
			if got := c.Conversational(1, 1, delay); got.R > c.Listening(1, 1).R || got.R < 0 {
				t.Fatalf("%s at %v: %+v", name, delay, got)
			}
		}
	}
}

func TestNonsenseGivesAScoreInRange(t *testing.T) {
	values := []float64{math.NaN(), math.Inf(1), -1, 0, 1e9}
	for _, loss := range values {
		for _, burst := range values {
			for _, delay := range []time.Duration{-time.Second, math.MaxInt64} {
				if got := (Codec{}).Conversational(loss, burst, delay); !(got.R >= 0 && got.R <= 93.2 && got.MOS >= 1) {
					t.Errorf("loss %v, BurstR %v, delay %v: %+v", loss, burst, delay, got)
				}
			}
		}
	}
}

func TestLookup(t *testing.T) {
	for _, c := range []struct {
		encoding, model string
		ie, bpl         float64
		standIn         bool
	}{
		{"pcmu", "G.107", 0, 25.1, false},
		{"G723", "G.107", 15, 16.1, false},
		{"g722", "G.107.1", 5, 7.1, false},
		{"G726-32", "G.107", 7, 25.1, true},
		{"EVS", "G.107.1", 5, 7.1, true},
		{"never heard of", "G.107", 0, 25.1, true},
		{"", "G.107", 0, 25.1, true},
	} {
		got := Lookup(c.encoding)
		if got.Name == "" || got.Model() != c.model || got.Ie != c.ie || got.Bpl != c.bpl || got.StandIn != c.standIn || got.Fitted {
			t.Errorf("Lookup(%q) = %+v, want %+v", c.encoding, got, c)
		}
	}
}
