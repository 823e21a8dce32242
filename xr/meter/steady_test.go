package meter

import (
	"math/rand/v2"
	"reflect"
	"testing"
	"time"
)

// eventfulCall has stretches of ordinary speech between all that can upset a meter.
func eventfulCall(random *rand.Rand) []*sent {
	c := newCall()
	some := func(most time.Duration) time.Duration { return time.Duration(random.Int64N(int64(most))) }
	upsets := []func(){
		func() { c.lose(1 + random.IntN(200)) },
		func() { delay(some(600*ms), c.talk(1+random.IntN(20))...) },
		func() { delay(some(100*ms), c.repeat(c.talk(1)[0])) },
		func() { c.now += some(600 * ms) },
		func() { c.timestamp += uint32(random.IntN(8000) - 4000) },
		func() { c.seq = uint16(random.Uint32()) },
		func() { c.send(pcmu, c.timestamp).Sequence = uint16(random.Uint32()); c.seq-- },
		func() { c.wait(some(time.Second)); c.talk(1)[0].Marker = random.IntN(2) == 0 },
		func() { c.now += some(100 * ms); c.talk(1)[0].Marker = true },
		func() { c.send(noise, c.timestamp); c.wait(c.packetTime); c.now += some(100 * ms) },
		func() { c.send(event, c.timestamp) },
		func() { c.lose(random.IntN(4)); c.talk(1)[0].Missed = uint32(random.IntN(6)) },
		func() { c.lose(random.IntN(4)); c.talk(1)[0].Dropped = 2 },
		func() { c.packetTime = time.Duration(1+random.IntN(3)) * 10 * ms },
		func() { c.wait(10 * ms) },
		func() { c.format = []Format{pcmu, opus, {Name: "VP8", ClockRate: 8000, Video: true}}[random.IntN(3)] },
	}
	for range 12 {
		c.talk(random.IntN(100))
		upsets[random.IntN(len(upsets))]()
	}
	pace, jitter := []float64{1, 1, 1, 1.03, 0.5, 3}[random.IntN(6)], 1+some(25*ms)
	for _, p := range c.packets {
		p.At = epoch.Add(time.Duration(pace*float64(p.At.Sub(epoch))) + some(jitter))
	}
	return c.arrivals()
}

func TestTheShortPathChangesNothing(t *testing.T) {
	t.Parallel()
	var steady, all int
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 18))
		short, long := New(Config{}), New(Config{})
		short.SetTrace(seed%10 == 0)
		long.SetTrace(seed%10 == 0)
		packets := eventfulCall(random)
		for i, next := range packets {
			var p packet
			missed := short.read(&p, &next.Observation, next.format)
			if all++; missed == 0 && short.takeSteady(&p) {
				steady++
			} else {
				short.take(&p, missed)
			}
			long.take(&p, long.read(&p, &next.Observation, next.format))
			switch random.IntN(200) {
			case 0:
				short.Interrupt()
				long.Interrupt()
			case 1:
				short.NextInterval(next.At)
				long.NextInterval(next.At)
			}
			same := short.sequence.isSteady() == long.sequence.isSteady() && short.counts == long.counts && short.window == long.window
			if !same || (i%32 == 0 || i == len(packets)-1) && !reflect.DeepEqual(short, long) {
				t.Fatalf("seed %d: the meters differ after packet %d", seed, i)
			}
		}
	}
	between(t, "percentage of packets that took the short path", 100*steady/all, 30, 95)
}
