package meter

import (
	"fmt"
	"testing"
	"time"
)

func TestSequenceAndTimestampWrap(t *testing.T) {
	c := newCall()
	c.seq, c.timestamp = 65530, 1<<32-800
	c.spell("111110011111")
	s := c.stats(fixed)
	checkClean(t, s, tally{Received: 10, Lost: 2})
	equal(t, "first", s.FirstSequence, 65530)
	equal(t, "highest", s.HighestSequence, 1<<16|5)
	equal(t, "first arrival", s.FirstArrival, epoch)
	equal(t, "last arrival", s.LastArrival, epoch.Add(220*ms))
}

func TestPacketFromBeforeTheFirst(t *testing.T) {
	for _, seq := range []uint16{1000, 65534} {
		c := newCall()
		c.seq = seq
		delay(70*ms, c.talk(1)...)
		c.spell("01111111")
		s := c.stats(fixed)
		checkTally(t, s, tally{Received: 8, Lost: 1, Reordered: 1, Late: 1})
		equal(t, "first", s.FirstSequence, uint32(seq+2))
	}
}

func TestSequenceRestart(t *testing.T) {
	for _, by := range []int{-30000, -1000, -250, -50, -2, 17, 50, 2000, 30000, 32767} {
		for _, jump := range []uint32{0, 123456789, 1<<32 - 123456789} {
			for _, pause := range []time.Duration{0, 100 * ms} {
				t.Run(fmt.Sprint(by, jump, pause), func(t *testing.T) {
					c := newCall()
					c.talk(200)
					c.wait(pause)
					c.seq += uint16(by)
					c.timestamp += jump
					c.talk(100)
					c.spell("0111")
					s := c.stats(fixed)
					checkClean(t, s, tally{Received: 303, Lost: 1, Restarts: 1, Jumps: int64(min(jump, 1))})
					equal(t, "highest", s.HighestSequence, uint32(c.seq-1))
				})
			}
		}
	}
}

func TestRestartJustBeforeTheFirstPacket(t *testing.T) {
	c := newCall()
	c.talk(20)
	c.seq -= 60
	c.talk(100)
	checkClean(t, c.stats(fixed), tally{Received: 120, Restarts: 1})
}

func TestRestartAfterHold(t *testing.T) {
	c := newCall()
	c.talk(100)
	c.now += time.Minute
	c.seq, c.timestamp = c.seq+1500, 987654321
	c.talk(100)
	checkClean(t, c.stats(fixed), tally{Received: 200, Restarts: 1, Jumps: 1})
}

func TestRestartAfterHoldWithTheClockRunning(t *testing.T) {
	c := newCall()
	c.talk(100)
	c.wait(time.Minute)
	c.seq += 1500
	c.talk(100)[0].Marker = true
	c.lose(500) // an outage, for all that it ends in the same way
	c.talk(100)[0].Marker = true
	checkClean(t, c.stats(fixed), tally{Received: 300, Lost: 500, Restarts: 1})
}

func TestRecordingPlayedTwice(t *testing.T) {
	c := newCall()
	c.talk(300)
	c.seq, c.timestamp = 1000, 50000
	c.talk(300)
	checkClean(t, c.stats(fixed), tally{Received: 600, Restarts: 1, Jumps: 1})
}

func TestOutageIsLoss(t *testing.T) {
	for _, n := range []int{17, 127, 128, 129, 2999, 3000, 30000} {
		c := newCall()
		c.talk(100)
		c.lose(n)
		c.talk(100)
		s := c.stats(fixed)
		checkClean(t, s, tally{Received: 200, Lost: int64(n)})
		equal(t, "burst", s.Bursts.Duration, time.Duration(n)*20*ms)
	}
}

func TestOutageFromSilence(t *testing.T) {
	c := newCall()
	c.talk(100)
	for range 10 {
		c.send(noise, c.timestamp)
		c.wait(time.Second)
	}
	c.lose(100)
	c.talk(100)
	checkClean(t, c.stats(fixed), tally{Received: 210, Lost: 100})
}

func TestOneWildSequenceNumber(t *testing.T) {
	c := newCall()
	c.talk(100)[50].Sequence += 20000
	checkClean(t, c.stats(fixed), tally{Received: 99, Lost: 1, Stray: 1})
}

func TestReorderWindow(t *testing.T) {
	c := newCall()
	delay((reorderWindow-1)*20*ms+ms, c.talk(300)[10])
	checkTally(t, c.stats(fixed), tally{Received: 300, Reordered: 1, Late: 1})

	c = newCall()
	delay(reorderWindow*20*ms+ms, c.talk(300)[10])
	checkClean(t, c.stats(fixed), tally{Received: 299, Lost: 1, Stray: 1})
}

func TestVeryLatePacketsAreNoRestart(t *testing.T) {
	c := newCall()
	for _, p := range c.talk(400)[10:15] {
		p.At = epoch.Add(5001 * ms)
	}
	checkClean(t, c.stats(fixed), tally{Received: 395, Lost: 5, Stray: 5})
}

func TestSSRCReturnsAfterHold(t *testing.T) {
	for name, c := range map[string]struct {
		hold  func(*call)
		jumps int64
	}{
		"clock ran":                 {func(c *call) { c.wait(30 * time.Second) }, 0},
		"clock stopped":             {func(c *call) { c.now += 30 * time.Second }, 1},
		"clock stopped for a while": {func(c *call) { c.now += 3 * time.Second }, 1},
	} {
		t.Run(name, func(t *testing.T) {
			a := newCall()
			a.talk(100)
			c.hold(a)
			a.talk(100)
			checkClean(t, a.stats(fixed), tally{Received: 200, Jumps: c.jumps})
		})
	}
}

func TestSSRCsShareACounter(t *testing.T) {
	c, s := newCall(), New(fixed)
	c.talk(100)
	c.deliver(s).Interrupt()
	c.lose(500) // sent under the other SSRC
	c.talk(100)
	checkClean(t, c.deliver(s).Stats(), tally{Received: 200, Restarts: 1})

	c.lose(500)
	c.talk(100)
	checkClean(t, c.deliver(s).Stats(), tally{Received: 300, Lost: 500, Restarts: 1})
}

func TestUnobservedPacketsAreNotLoss(t *testing.T) {
	for _, n := range []int{1, 50, 5000, 40000, 70000} {
		c := newCall()
		c.talk(100)
		c.lose(n)
		c.talk(100)[0].Missed = uint32(n)
		c.spell("01")
		s := c.stats(fixed)
		equal(t, "received, lost, unobserved", [3]int64{s.Received, s.Lost, s.Unobserved}, [3]int64{201, 1, int64(n)})
		equal(t, "bursts", s.Bursts.Count, 0)
		equal(t, "jitter", s.Jitter, Jitter{})
	}
}

func TestUnobservedPacketsExcuseNoMoreThanTheirNumber(t *testing.T) {
	c := newCall()
	c.talk(100)
	c.lose(300)
	c.talk(100)[0].Missed = 100
	s := c.stats(fixed)
	checkClean(t, s, tally{Received: 200, Lost: 200})
	equal(t, "lost in bursts", s.Bursts.Bad, 200)

	c = newCall()
	c.talk(100)[10].Missed = 5 // they were another SSRC's
	c.spell("001")
	checkClean(t, c.stats(fixed), tally{Received: 101, Lost: 2})
}

func TestUnobservedPacketFillsAnEarlierGap(t *testing.T) {
	c := newCall()
	c.spell("111011")
	c.talk(1)[0].Missed = 1
	checkClean(t, c.stats(fixed), tally{Received: 6})
}

func TestLostThrough(t *testing.T) {
	c, s := newCall(), New(fixed)
	check := func(seq uint16, want [2]int64, wantOK bool) {
		t.Helper()
		expected, lost, ok := s.LostThrough(seq)
		equal(t, "expected and lost", [2]int64{expected, lost}, want)
		equal(t, "ok", ok, wantOK)
	}
	check(0, [2]int64{}, false)

	c.seq = 65336
	c.spell("X01")
	c.talk(197)
	c.spell("101")
	c.deliver(s)
	check(65335, [2]int64{}, false)
	check(65336, [2]int64{1, 0}, true)
	check(0, [2]int64{201, 1}, true)
	check(2, [2]int64{203, 2}, true)
	check(3, [2]int64{}, false)

	c.lose(3000)
	c.talk(1)[0].Missed = 1000
	c.deliver(s)
	check(3003-2048, [2]int64{}, false)
	check(1002, [2]int64{1203, 1002}, true)
	check(2500, [2]int64{2701, 2002}, true)

	c.seq = 20000
	c.spell("1101")
	c.deliver(s)
	check(20001, [2]int64{2, 0}, true)
	check(20003, [2]int64{4, 1}, true)
}
