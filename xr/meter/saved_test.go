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
