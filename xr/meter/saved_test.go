package meter

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

func restored(t *testing.T, s *Stream) *Stream {
	t.Helper()
	again, err := Restore(s.AppendState(nil))
	if err != nil {
		t.Fatal(err)
	}
	return again
}

func TestRestoringChangesNoFigure(t *testing.T) {
	for seed := range uint64(20) {
		random := rand.New(rand.NewPCG(seed, 1))
		c := newCall()
		if seed%2 == 1 {
			c.format = Format{Name: "H264", ClockRate: 90000, Video: true}
		}
		for range 1 + random.IntN(400) {
			for _, p := range c.talk(1 + random.IntN(40)) {
				p.Payload = []byte{byte(random.Uint32()), byte(random.Uint32())}
				delay(time.Duration(random.ExpFloat64()*float64(15*ms)), p)
			}
			c.repeat(c.talk(1)[0])
			c.lose(random.IntN(4))
		}
		s := c.deliver(New(Config{Gmin: 8}))
		again := restored(t, restored(t, s))
		want, got := s.Stats(), again.Stats()
		for _, st := range []*Stats{&want, &got} {
			st.FirstArrival, st.LastArrival, st.Sync.Arrival = st.FirstArrival.UTC(), st.LastArrival.UTC(), st.Sync.Arrival.UTC()
		}
		equal(t, fmt.Sprint("seed ", seed), got, want)
		equal(t, "same timeline", slices.Equal(again.Timeline(), s.Timeline()), true)
	}
}

func TestNothingInAGapIsMeasured(t *testing.T) {
	for _, unseen := range []int{0, 1, 17, 3000, 40_000, 65_535, 200_000} {
		c := newCall()
		c.talk(100)
		c.lose(2)
		c.talk(100)
		s := restored(t, c.deliver(New(fixed)))
		c.lose(unseen)
		delay(300*ms, c.talk(200)...) // by a slower route
		c.deliver(s)

		st := s.Stats()
		checkClean(t, st, tally{Received: 400, Lost: 2})
		equal(t, "time in gaps between bursts", st.Bursts.GapDuration, 400*20*ms)
		equal(t, "packets in the interval", s.NextInterval(epoch.Add(c.now)).Expected, 200)
	}
}

func TestAPacketFromWithinTheGapMakesNoLoss(t *testing.T) {
	c := newCall()
	c.talk(50)
	s := restored(t, c.deliver(New(fixed)))
	delay(110*ms, c.talk(1)...)
	c.lose(3)
	c.talk(50)
	checkClean(t, c.deliver(s).Stats(), tally{Received: 100, Stray: 1})
}

func TestOurOwnDropsAreNotLoss(t *testing.T) {
	for dropped, want := range map[uint32]tally{3: {Received: 100, Lost: 2}, 5: {Received: 100}, 1000: {Received: 100}} {
		c := newCall()
		c.talk(50)
		c.lose(5)
		c.talk(50)[0].Dropped = dropped
		st := c.stats(fixed)
		checkClean(t, st, want)
		equal(t, "unobserved", st.Unobserved, 5-want.Lost)
	}
}

// firstState is as the first release saved 200 packets of a tone, one lost, and one more.
const firstState = `{"origin":"2026-01-01T00:00:00Z","now":4020000000,"started":true,"first_sequence":1000,"highest_sequence":1201,
"counts":{"received":201,"lost":1},"format":{"packets":201,"name":"PCMU","clock_rate":8000},"clock":{"media":4020000000,
"timestamp":82160,"rate":8000,"packet_time":20000000},"buffer":{"adaptive":true,"least":40000000,"maximum":200000000,
"nominal":40000000,"nominal_sum":8.04e+09,"played":201},"jitter":{"differences":{"samples":200}},
"pdv":{"period_samples":201},"ttl":{"samples":201,"min":60,"max":60,"sum":12060,"squares":723600},"history":{"gmin":16,
"started":true,"last":4020000000,"end":4040000000,"runs":1,"combined":{"good":1,"open_packets":1,"open_bad":1,
"open_start":4000000000,"open_end":4020000000},"loss":{"good":1,"open_packets":1,"open_bad":1,"open_start":4000000000,
"open_end":4020000000},"discard":{"good":202},"slice_width":5000000000,"slices":[{"expected":202,"jitter_samples":200}],
"faults":[{"lost":1,"runs":1}]},"levels":[null,null,null,null,null,null,null,null,null,null,null,null,null,null,
{"sum":24.999249,"samples":25}],"first_timestamp":50000}`

func TestStateOfTheFirstRelease(t *testing.T) {
	s, err := Restore([]byte(firstState))
	if err != nil {
		t.Fatal(err)
	}
	c := newCall()
	c.lose(300)
	c.play(200, 0xff)
	got := c.deliver(s).Stats()
	checkClean(t, got, tally{Received: 401, Lost: 1})
	equal(t, "Gmin", got.Gmin, 16)
	equal(t, "content, which was not all silence", got.Content, ContentSound)
}
