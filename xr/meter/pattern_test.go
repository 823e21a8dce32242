package meter

import (
	"math/rand/v2"
	"time"
)

// pattern gives the delay of a packet that is sent at a time.
type pattern func(at time.Duration) time.Duration

// evenly draws delays from 0 to most.
func evenly(most time.Duration, seed uint64) pattern {
	random := rand.New(rand.NewPCG(seed, 7))
	return func(time.Duration) time.Duration { return time.Duration(random.Int64N(int64(most))) }
}

// stalls hold all packets for length, once in each period from 1 s on.
func stalls(length, period time.Duration) pattern {
	return func(at time.Duration) time.Duration { return max(0, length-(at+period-time.Second%period)%period) }
}

func bunches(length time.Duration) pattern { return stalls(length, length) }

// during applies p from one time to another.
func (p pattern) during(from, to time.Duration) pattern {
	return func(at time.Duration) time.Duration {
		if at < from || at >= to {
			return 0
		}
		return p(at)
	}
}

// through delays the packets so far by the sum of the patterns.
func (c *call) through(patterns ...pattern) *call {
	for _, p := range c.packets {
		at := p.At.Sub(epoch)
		for _, pattern := range patterns {
			delay(pattern(at), p)
		}
	}
	return c
}

func talkFor(length time.Duration) *call {
	c := newCall()
	c.talk(int(length / c.packetTime))
	return c
}

// pace makes the timestamps so far run at a multiple of their proper rate.
func (c *call) pace(multiple float64) *call {
	first := c.packets[0].Timestamp
	for _, p := range c.packets {
		p.Timestamp = first + uint32(float64(p.Timestamp-first)*multiple)
	}
	return c
}

// drift makes the sender take a multiple of the proper time over the packets so far.
func (c *call) drift(multiple float64) *call {
	for _, p := range c.packets {
		p.At = epoch.Add(time.Duration(float64(p.At.Sub(epoch)) * multiple))
	}
	return c
}
