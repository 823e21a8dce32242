package meter

import (
	"cmp"
	"math"
	"slices"
	"testing"
	"time"
)

const ms = time.Millisecond

var (
	epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	fixed = Config{JitterBuffer: JitterBuffer{Nominal: 40 * ms, Maximum: 200 * ms}}

	pcmu  = Format{Name: "PCMU", ClockRate: 8000}
	opus  = Format{Name: "opus", ClockRate: 48000}
	event = Format{Name: "telephone-event", ClockRate: 8000}
	noise = Format{Name: "cn", ClockRate: 8000}
)

// sent is a packet and its format.
type sent struct {
	Observation
	format Format
}

// call makes the packets of a sender, which a test may then spoil. Without
// that, each arrives at the instant it is sent.
type call struct {
	packets    []*sent
	format     Format
	packetTime time.Duration
	now        time.Duration
	seq        uint16
	timestamp  uint32
}

func newCall() *call {
	return &call{format: pcmu, packetTime: 20 * ms, seq: 1000, timestamp: 50000}
}

// send adds one packet, and takes no time.
func (c *call) send(f Format, timestamp uint32) *sent {
	p := &sent{Observation{At: epoch.Add(c.now), Sequence: c.seq, Timestamp: timestamp, Size: 160, TTL: 60}, f}
	c.packets = append(c.packets, p)
	c.seq++
	return p
}

// wait lets time pass on both clocks.
func (c *call) wait(d time.Duration) {
	c.now += d
	c.timestamp += uint32(d * time.Duration(c.format.ClockRate) / time.Second)
}

// talk adds n packets and returns them.
func (c *call) talk(n int) []*sent {
	for range n {
		c.send(c.format, c.timestamp)
		c.wait(c.packetTime)
	}
	return slices.Clone(c.packets[len(c.packets)-n:])
}

// lose sends n packets that never arrive.
func (c *call) lose(n int) {
	c.talk(n)
	c.packets = c.packets[:len(c.packets)-n]
}

func (c *call) repeat(p *sent) *sent {
	again := *p
	c.packets = append(c.packets, &again)
	return &again
}

// spell sends a packet for each symbol of RFC 3611 §4.7.2: 1 is received,
// 0 lost, and X too late for a buffer of 40 ms.
func (c *call) spell(symbols string) {
	for _, symbol := range symbols {
		switch symbol {
		case '0':
			c.lose(1)
		case 'X':
			delay(55*ms, c.talk(1)...)
		default:
			c.talk(1)
		}
	}
}

func delay(d time.Duration, packets ...*sent) {
	for _, p := range packets {
		p.At = p.At.Add(d)
	}
}

// arrivals takes the packets sent so far, in order of arrival.
func (c *call) arrivals() []*sent {
	packets := c.packets
	c.packets = nil
	slices.SortStableFunc(packets, func(a, b *sent) int { return a.At.Compare(b.At) })
	return packets
}

func (c *call) deliver(s *Stream) *Stream {
	for _, p := range c.arrivals() {
		s.Observe(&p.Observation, p.format)
	}
	return s
}

func (c *call) stats(cfg Config) Stats { return c.deliver(New(cfg)).Stats() }

// tally is the part of Stats that most tests check.
type tally struct {
	Received, Lost, Duplicates, Reordered, Early, Late, Stray, Restarts, Jumps int64
}

func checkTally(t *testing.T, s Stats, want tally) {
	t.Helper()
	got := tally{
		s.Received, s.Lost, s.Duplicates, s.Reordered,
		s.DiscardedEarly.Packets, s.DiscardedLate.Packets, s.Stray, s.Restarts, s.Jumps,
	}
	equal(t, "counts", got, want)
	equal(t, "expected", s.Expected, want.Received+want.Lost)
}

// checkClean also requires that there was no jitter.
func checkClean(t *testing.T, s Stats, want tally) {
	t.Helper()
	checkTally(t, s, want)
	equal(t, "jitter", s.Jitter, Jitter{})
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func between[T cmp.Ordered](t *testing.T, what string, got, low, high T) {
	t.Helper()
	if cmp.Less(got, low) || got > high {
		t.Errorf("%s = %v, want %v to %v", what, got, low, high)
	}
}

func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	tolerance := 1e-6 * math.Abs(want)
	between(t, what, got, want-tolerance, want+tolerance)
}

// lossPercent is the share of packets lost or discarded: the E-model's Ppl.
func lossPercent(s Stats) float64 { return percent(s.Lost+s.Discarded(), s.Expected) }
