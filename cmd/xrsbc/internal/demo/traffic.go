package demo

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/xrsbc/xrsbc/internal/phone"
)

// The lengths of the calls that fill the web page. A timeline has a point for every 5 s.
const (
	shortestCall = 20 * time.Second
	longestCall  = 50 * time.Second
)

// A line makes one call after another.
type line struct {
	route
	// prefix starts the numbers that it dials.
	prefix string
	// phones returns the two ends of a call of so many packets.
	phones func(packets int) (caller, callee phone.MediaConfig)
}

var traffic = []line{
	{route{access, core}, "016149600", healthy},
	{route{access, core}, "011349600", healthy},
	{route{mobile, core}, "011749600", func(packets int) (caller, callee phone.MediaConfig) {
		caller, callee = healthy(packets)
		caller.XR += " pkt-rcpt-times" // which its trunk's policy denies
		caller.Sending.Lose = badPatch(packets)
		caller.Sending.Delay, caller.Sending.Jitter = between(25*time.Millisecond, 45*time.Millisecond), 25*time.Millisecond
		return caller, callee
	}},
	{route{access, overseas}, "00120255501", func(packets int) (caller, callee phone.MediaConfig) {
		caller, callee = healthy(packets)
		delay := between(60*time.Millisecond, 200*time.Millisecond)
		callee.XR, callee.Blocks = "", nil
		callee.Sending.Delay, callee.Receiving.Delay = delay, delay
		callee.Receiving.Loss = 0.04 * rand.Float64()
		return caller, callee
	}},
	{route{access, budget}, "077009001", congested},
}

// congested puts the callee behind a network that loses packets both ways.
func congested(packets int) (caller, callee phone.MediaConfig) {
	caller, callee = healthy(packets)
	callee.Sending.Loss, callee.Sending.Burst = 0.08+0.08*rand.Float64(), 3
	callee.Sending.Jitter = between(30*time.Millisecond, 60*time.Millisecond)
	callee.Sending.Delay, callee.Receiving.Loss = 50*time.Millisecond, 0.03*rand.Float64()
	return caller, callee
}

func (l line) number() string { return fmt.Sprint(l.prefix, 10+rand.N(90)) }

func healthy(int) (caller, callee phone.MediaConfig) { return nearbyPhone(), nearbyPhone() }

func nearbyPhone() phone.MediaConfig {
	path := func() phone.Impairment {
		return phone.Impairment{
			Seed:   rand.Uint64(),
			Loss:   0.004 * rand.Float64(),
			Delay:  between(3*time.Millisecond, 12*time.Millisecond),
			Jitter: between(time.Millisecond, 8*time.Millisecond),
		}
	}
	return phone.MediaConfig{XR: asksForMore, Blocks: phoneBlocks, Sending: path(), Receiving: path()}
}

// badPatch returns the packets lost to a signal that fades in mid-call and recovers.
func badPatch(packets int) (lost []uint16) {
	const burst = 3
	middle, reach, worst := packets/2, packets/4, 0.1+0.2*rand.Float64()
	for first := middle - reach; first < middle+reach; first += burst {
		if rand.Float64() < worst*(1-float64(max(first-middle, middle-first))/float64(reach)) {
			for i := range burst {
				lost = append(lost, uint16(first+i))
			}
		}
	}
	return lost
}

func between(least, most time.Duration) time.Duration { return least + rand.N(most-least) }

// keepCalling returns when a call fails, as one does once ctx has ended.
func (b *bench) keepCalling(ctx context.Context, l line) error {
	for {
		length := between(shortestCall, longestCall)
		caller, callee := l.phones(int(length / phone.PacketTime))
		number := l.number()
		if _, _, err := b.place(ctx, plan{l.route, number, length, caller, callee}); err != nil {
			return fmt.Errorf("calling %s: %w", number, err)
		}
	}
}
