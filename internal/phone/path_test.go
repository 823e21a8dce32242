package phone

import (
	"context"
	"math"
	"testing"
	"time"
)

func TestRandomLossHasTheAskedRateAndRunLength(t *testing.T) {
	const packets = 40_000
	for _, test := range []struct{ loss, burst, wantRun float64 }{
		{loss: 0.2, wantRun: 1.25}, // independent losses: 1/(1-p)
		{loss: 0.1, burst: 4, wantRun: 4},
	} {
		p := newPath(Impairment{Seed: 1, Loss: test.loss, Burst: test.burst})
		var lost, runs float64
		previous := true
		for range packets {
			arrived := false
			p.carryRTP(0, time.Time{}, func() { arrived = true })
			if !arrived {
				lost++
				if previous {
					runs++
				}
			}
			previous = arrived
		}
		if rate, run := lost/packets, lost/runs; math.Abs(rate-test.loss) > 0.01 || math.Abs(run-test.wantRun) > 0.1*test.wantRun {
			t.Errorf("%+v: lost %.3f in runs of %.2f", test, rate, run)
		}
	}
}

func TestCatchingUpAddsNoReordering(t *testing.T) {
	const packets, reach = 200, 3
	p, stalled := newPath(Impairment{Seed: 1, Jitter: reach * PacketTime}), time.Now().Add(-time.Minute)
	var order []int
	for i := range packets {
		p.carryRTP(uint16(i), stalled.Add(time.Duration(i)*PacketTime), func() { order = append(order, i) })
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	p.run(ctx) // delivers what is due
	if len(order) != packets {
		t.Fatalf("%d packets of %d arrived", len(order), packets)
	}
	for place, i := range order {
		if max(place-i, i-place) > reach {
			t.Errorf("packet %d arrived in place %d", i, place)
		}
	}
}
