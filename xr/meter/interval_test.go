package meter

import (
	"math"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

type span struct {
	first, firstReceived, last uint32
	expected, lost, duplicates int64
}

func (c *call) checkInterval(t *testing.T, s *Stream, want span) Interval {
	t.Helper()
	v := c.deliver(s).NextInterval(epoch.Add(c.now))
	equal(t, "interval", span{v.First, v.FirstReceived, v.Last, v.Expected, v.Lost, v.Duplicates}, want)
	return v
}

func TestIntervals(t *testing.T) {
	c, s := newCall(), New(fixed)
	c.seq = 65530
	packets := c.talk(4)
	packets[0].TTL, packets[1].TTL = 56, 56
	delay(3*ms, packets[3])
	c.repeat(packets[1])
	v := c.checkInterval(t, s, span{65530, 65530, 65533, 4, 0, 1})
	equal(t, "duration", v.Duration, 80*ms)
	equal(t, "TTL", v.TTL, Summary{Samples: 4, Min: 56, Max: 60, Mean: 58, Deviation: 2})
	near(t, "mean |D|", v.Differences.Mean, 0.001)
	near(t, "deviation of |D|", v.Differences.Deviation, math.Sqrt2*0.001)

	c.lose(1)
	straggler := c.talk(1)[0]
	c.packets = nil
	c.spell("1111")
	v = c.checkInterval(t, s, span{65534, 1 << 16, 1<<16 | 3, 6, 2, 0})
	equal(t, "duration", v.Duration, 120*ms)
	equal(t, "TTL", v.TTL, Summary{Samples: 4, Min: 60, Max: 60, Mean: 60})

	// A packet of an earlier range changes only what is counted by arrival.
	c.repeat(straggler).At = epoch.Add(c.now)
	c.repeat(straggler).At = epoch.Add(c.now)
	v = c.checkInterval(t, s, span{1<<16 | 4, 1<<16 | 4, 1<<16 | 3, 0, 0, 0})
	equal(t, "late", v.DiscardedLate, Discards{1, 160})

	c.spell("101")
	c.seq = 30000
	c.spell("11001")
	c.checkInterval(t, s, span{30000, 30000, 30004, 5, 2, 0})
}

func TestIntervalFitsABlock(t *testing.T) {
	c, s := newCall(), New(fixed)
	c.seq = 0
	c.talk(10)
	for range 2 {
		c.lose(30000)
		c.talk(10)
	}
	c.talk(65533 - 60030)
	full := *c.deliver(s)
	c.checkInterval(t, &full, span{0, 0, 65532, 65533, 60000, 0})
	c.talk(1)
	c.checkInterval(t, s, span{65533, 65533, 65533, 1, 0, 0})
}

func TestTrace(t *testing.T) {
	c, s := newCall(), New(fixed)
	c.talk(20)
	equal(t, "packets without a trace", len(c.deliver(s).NextInterval(epoch).Packets), 0)

	s.SetTrace(true)
	delay(5*ms, c.repeat(c.talk(1)[0]))
	c.spell("0X10")
	c.talk(1)[0].Missed = 1
	c.wait(time.Second)
	c.talk(20)
	delay(-170*ms, c.talk(1)...)
	got := c.deliver(s).NextInterval(epoch).Packets
	want := []Packet{
		{Receipt: 53200, Received: true, Timed: true, Duplicate: true},
		{},
		{Receipt: 53520 + 440, Received: true, Timed: true, TransitMicros: 55000, Late: true},
		{Receipt: 53680, Received: true, Timed: true},
		{Unobserved: true},
		{Receipt: 54000, Received: true, Timed: true},
	}
	if diff := cmp.Diff(want, got[:6]); diff != "" {
		t.Error(diff)
	}
	equal(t, "early", got[26].Early, true)

	s.SetTrace(false)
	c.talk(5)
	equal(t, "packets once switched off", len(c.deliver(s).NextInterval(epoch).Packets), 0)
}

func TestTraceKeepsTheLatestPackets(t *testing.T) {
	c, s := newCall(), New(fixed)
	s.SetTrace(true)
	c.talk(1500)
	c.lose(2000)
	c.talk(3)
	packets := c.deliver(s).NextInterval(epoch).Packets
	equal(t, "packets", len(packets), audioTracePackets)
	for i, p := range packets {
		equal(t, "received", p.Received, i >= audioTracePackets-3)
	}
}
