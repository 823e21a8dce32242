package meter

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"
)

func TestDTMF(t *testing.T) {
	for name, c := range map[string]struct {
		oneNumber, withAudio bool
		want                 tally
	}{
		"in place of audio":     {want: tally{Received: 110}},
		"beside audio":          {withAudio: true, want: tally{Received: 118}},
		"ends under one number": {oneNumber: true, want: tally{Received: 108, Duplicates: 2}},
	} {
		t.Run(name, func(t *testing.T) {
			call := newCall()
			call.talk(50)
			start := call.timestamp
			for i := range 8 {
				call.send(event, start).Marker = i == 0
				if c.withAudio {
					call.talk(1)
				} else {
					call.wait(20 * ms)
				}
			}
			for range 2 {
				if c.oneNumber {
					call.seq--
				}
				call.send(event, start)
			}
			call.talk(50)
			s := call.stats(fixed)
			checkClean(t, s, c.want)
			equal(t, "format", s.Format, pcmu)
			equal(t, "packet time", s.PacketTime, 20*ms)
		})
	}
}

func TestSilenceSuppressionAndComfortNoise(t *testing.T) {
	c := newCall()
	c.talk(250)
	for range 300 {
		c.send(noise, 0) // some senders do not trouble with its timestamp
		c.wait(50 * ms)
	}
	c.talk(250)[0].Marker = true
	s := c.deliver(New(fixed))
	checkClean(t, s.Stats(), tally{Received: 800})
	equal(t, "format", s.Stats().Format, pcmu)
	equal(t, "timeline", silences(s), "[0s 5s:silent 10s:silent 15s:silent 20s]")
}

func TestOnePacketEveryFewSeconds(t *testing.T) {
	c := newCall()
	c.talk(250)
	for range 5 {
		c.talk(1)
		c.wait(1980 * ms)
	}
	c.wait(10 * time.Second)
	c.talk(250)
	s := c.deliver(New(fixed))
	checkClean(t, s.Stats(), tally{Received: 505})
	equal(t, "packet time", s.Stats().PacketTime, 20*ms)
	equal(t, "timeline", silences(s), "[0s 5s:silent 10s:silent 25s]")
}

func silences(s *Stream) string {
	var names []string
	for _, slice := range s.Timeline() {
		name := slice.Offset.String()
		if slice.Silent {
			name += ":silent"
		}
		names = append(names, name)
	}
	return fmt.Sprint(names)
}

func TestClockStopsDuringShortSilence(t *testing.T) {
	c := newCall()
	for range 5 {
		c.talk(50)[0].Marker = true
		c.now += 100 * ms
	}
	checkClean(t, c.stats(fixed), tally{Received: 250, Jumps: 4})
}

func TestTimestampJump(t *testing.T) {
	for _, by := range []int32{-1 << 31, -8e6, -16000, -800, -160, 2400, 16000, 8e6} {
		for _, after := range []int{1, 3, 100} {
			t.Run(fmt.Sprint(by, after), func(t *testing.T) {
				c := newCall()
				c.talk(100)
				c.timestamp += uint32(by)
				c.talk(after)
				s := c.stats(fixed)
				checkClean(t, s, tally{Received: int64(100 + after), Jumps: 1})
				equal(t, "length", s.Bursts.GapDuration, c.now)
			})
		}
	}
}

func TestReorderingAcrossATimestampJump(t *testing.T) {
	for _, by := range []uint32{16000, 8e6} {
		for behind := range 10 {
			c := newCall()
			delay(time.Duration(21+20*behind)*ms, c.talk(100)[99])
			c.timestamp += by
			c.talk(100)
			checkClean(t, c.stats(fixed), tally{Received: 200, Reordered: 1, Jumps: 1})
		}
	}
}

func TestDelaySpike(t *testing.T) {
	for _, stalled := range []int{5, 15, 50, 250} {
		for _, marker := range []bool{false, true} {
			t.Run(fmt.Sprint(stalled, marker), func(t *testing.T) {
				c := newCall()
				c.talk(100)
				queue := c.talk(stalled)
				queue[0].Marker = marker
				for _, p := range queue {
					p.At = epoch.Add(c.now)
				}
				c.talk(100)
				s := c.stats(fixed)
				// The last two waited 40 and 20 ms, and are in time.
				checkTally(t, s, tally{Received: int64(200 + stalled), Late: int64(stalled - 2)})
				near(t, "largest |D|", s.Differences.Max, 0.02*float64(stalled))
				equal(t, "bytes", s.DiscardedLate.Bytes, int64(160*(stalled-2)))
			})
		}
	}
}

func TestEarlyPacket(t *testing.T) {
	for early, discards := range map[time.Duration]int64{150 * ms: 0, 170 * ms: 1, 510 * ms: 1} {
		c := newCall()
		delay(-early, c.talk(400)[200])
		checkTally(t, c.stats(fixed), tally{Received: 400, Early: discards, Reordered: int64(early / (20 * ms))})
	}
}

func TestClockRatesAndPacketTimes(t *testing.T) {
	for _, f := range []Format{pcmu, {Name: "G722", ClockRate: 8000}, opus} {
		for _, packetTime := range []time.Duration{10 * ms, 20 * ms, 30 * ms, 40 * ms, 60 * ms} {
			c := newCall()
			c.format, c.packetTime = f, packetTime
			c.spell("11111000111")
			s := c.stats(fixed)
			checkClean(t, s, tally{Received: 8, Lost: 3})
			equal(t, "packet time", s.PacketTime, packetTime)
			equal(t, "burst", s.Bursts.Duration, 3*packetTime)
			equal(t, "gaps", s.Bursts.GapDuration, 8*packetTime)
		}
	}
}

func TestCodecChange(t *testing.T) {
	c := newCall()
	c.packetTime = 60 * ms
	c.spell("11110111111111101111")
	c.format, c.packetTime = opus, 20*ms
	for _, p := range c.talk(50) {
		p.PayloadType = 111
	}
	s := c.stats(fixed)
	checkClean(t, s, tally{Received: 68, Lost: 2, Jumps: 1})
	equal(t, "format", s.Format, opus)
	equal(t, "payload type", s.PayloadType, 111)
	equal(t, "packet time", s.PacketTime, 20*ms)
	equal(t, "burst", s.Bursts.Duration, 12*60*ms)
}

func TestManyPayloadTypesLeaveTheCodecInPlace(t *testing.T) {
	c := newCall()
	c.talk(50)
	for i := range uint8(100) {
		c.send(Format{}, c.timestamp).PayloadType = i + 1
	}
	equal(t, "format", c.stats(fixed).Format, pcmu)
}

func TestUnknownClockRate(t *testing.T) {
	c := newCall()
	c.repeat(c.talk(20)[3])
	c.spell("1001X111")
	c.lose(4000)
	c.talk(10)
	for _, p := range c.packets {
		p.format = Format{}
	}
	s := c.stats(fixed)
	checkClean(t, s, tally{Received: 36, Lost: 4002, Duplicates: 1, Reordered: 1})
	equal(t, "timed", s.Timed, false)
	equal(t, "jitter samples", s.Differences.Samples, 0)
	equal(t, "packet time", s.PacketTime, 0)
	equal(t, "lost in bursts", s.Bursts.Bad, 4002)
}

func TestOurClockIsSet(t *testing.T) {
	for by, jumps := range map[time.Duration]int64{time.Hour: 1, -time.Hour: 0} {
		c, s := newCall(), New(fixed)
		c.talk(100)
		c.deliver(s)
		c.now += by
		c.talk(100)
		got := c.deliver(s).Stats()
		checkTally(t, got, tally{Received: 200, Jumps: jumps})
		between(t, "jitter", got.Jitter.Max, 0, 2*ms)
	}
}

func TestSync(t *testing.T) {
	c, random := newCall(), rand.New(rand.NewPCG(1, 1))
	packets := c.talk(500)
	for _, p := range packets {
		delay(time.Duration(random.Int64N(int64(10*ms))), p)
	}
	sync := c.stats(fixed).Sync
	equal(t, "timestamp", sync.Timestamp, packets[499].Timestamp)
	equal(t, "clock rate", sync.ClockRate, 8000)
	between(t, "transit", sync.Arrival.Sub(epoch)-499*20*ms, 3*ms, 7*ms)
}

// Jitter must neither hide a jump nor be taken for one.
func TestJumpsAmidJitterAndLoss(t *testing.T) {
	for seed := range uint64(50) {
		c, random := newCall(), rand.New(rand.NewPCG(seed, 3))
		for range 10 {
			c.talk(40)[0].Marker = true
			c.lose(1)
			c.talk(40)
			c.wait(time.Duration(random.IntN(50)) * 20 * ms)
			c.talk(40)[0].Marker = true
			c.timestamp += uint32(8000 * (1 + random.Int32N(20)) * (2*random.Int32N(2) - 1))
		}
		for _, p := range c.packets {
			delay(time.Duration(random.Int64N(int64(35*ms))), p)
		}
		s := c.stats(fixed)
		checkTally(t, s, tally{Received: 1200, Lost: 10, Jumps: 9, Reordered: s.Reordered})
		// The mean distance of two even draws is a third of their range.
		between(t, "mean |D|", s.Differences.Mean, 0.035/3*0.9, 0.035/3*1.1)
	}
}

func TestLeastStepThatIsAJump(t *testing.T) {
	for _, step := range []struct {
		by        time.Duration
		talkspurt bool
		jumps     int64
	}{{245 * ms, false, 0}, {255 * ms, false, 1}, {18 * ms, true, 0}, {22 * ms, true, 1}} {
		t.Run(fmt.Sprint(step), func(t *testing.T) {
			c := newCall()
			c.talk(100)
			c.now += step.by
			c.talk(100)[0].Marker = step.talkspurt
			s := c.stats(fixed)
			equal(t, "jumps", s.Jumps, step.jumps)
			near(t, "largest |D|", s.Differences.Max, float64(1-step.jumps)*step.by.Seconds())
		})
	}
}

func TestLongestSpike(t *testing.T) {
	s := talkFor(20 * time.Second).through(stalls(9900*ms, time.Hour)).stats(fixed)
	checkTally(t, s, tally{Received: 1000, Late: 9900/20 - 2})

	s = talkFor(20 * time.Second).through(stalls(10100*ms, time.Hour)).stats(fixed)
	checkTally(t, s, tally{Received: 1000, Jumps: 1})
}
