package phone

import (
	"context"
	"math/rand/v2"
	"slices"
	"sort"
	"sync"
	"time"
)

// Impairment describes the faults of a network path. Delay holds back RTP and
// RTCP alike; the rest touches only RTP.
type Impairment struct {
	// Seed makes the random faults repeatable.
	Seed uint64
	// Lose and Duplicate list exact sequence numbers.
	Lose, Duplicate []uint16
	// Loss is the share of packets lost at random, from 0 to under 1.
	Loss float64
	// Burst is the mean length of a run of random losses. Zero makes each
	// loss independent of the last.
	Burst float64
	// Each packet takes Delay, plus a uniformly random part of Jitter.
	Delay, Jitter time.Duration
}

// maxInFlight is over a minute of audio. A path that holds more drops the excess.
const maxInFlight = 4096

// A path applies an Impairment to the packets that cross it.
type path struct {
	Impairment
	wake chan struct{}

	mu       sync.Mutex
	random   *rand.Rand
	losing   bool
	inFlight []flight // by due time
}

type flight struct {
	due     time.Time
	deliver func()
}

func newPath(impairment Impairment) *path {
	return &path{
		Impairment: impairment,
		wake:       make(chan struct{}, 1),
		random:     rand.New(rand.NewPCG(impairment.Seed, 0)),
	}
}

// carryRTP calls deliver once for each copy of the packet that gets across. Its transit
// counts from sent, so that a sender which catches up after a stall is reordered no further than usual.
func (p *path) carryRTP(sequence uint16, sent time.Time, deliver func()) {
	p.mu.Lock()
	lost := p.loseAtRandom() || slices.Contains(p.Lose, sequence)
	transit := p.Delay + time.Duration(p.random.Float64()*float64(p.Jitter))
	p.mu.Unlock()
	if lost {
		return
	}
	p.after(sent, transit, deliver)
	if slices.Contains(p.Duplicate, sequence) {
		p.after(sent, transit, deliver)
	}
}

// loseAtRandom steps a two-state (Gilbert) chain whose long-run loss is p.Loss.
func (p *path) loseAtRandom() bool {
	chance := p.Loss
	switch {
	case p.Burst > 0 && p.losing:
		chance = 1 - 1/p.Burst
	case p.Burst > 0:
		chance = p.Loss / (1 - p.Loss) / p.Burst
	}
	p.losing = p.random.Float64() < chance
	return p.losing
}

func (p *path) after(sent time.Time, transit time.Duration, deliver func()) {
	if transit == 0 {
		deliver()
		return
	}
	due := sent.Add(transit)
	p.mu.Lock()
	if len(p.inFlight) < maxInFlight {
		i := sort.Search(len(p.inFlight), func(i int) bool { return p.inFlight[i].due.After(due) })
		p.inFlight = slices.Insert(p.inFlight, i, flight{due, deliver})
	}
	p.mu.Unlock()
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// await calls deliver after a transit, and waits for it.
func (p *path) await(ctx context.Context, transit time.Duration, deliver func() error) error {
	done := make(chan error, 1)
	p.after(time.Now(), transit, func() { done <- deliver() })
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// run delivers delayed packets as they fall due.
func (p *path) run(ctx context.Context) {
	for {
		var next <-chan time.Time
		p.mu.Lock()
		for len(p.inFlight) > 0 && time.Until(p.inFlight[0].due) <= 0 {
			p.inFlight[0].deliver()
			p.inFlight = p.inFlight[1:]
		}
		if len(p.inFlight) > 0 {
			next = time.After(time.Until(p.inFlight[0].due))
		}
		p.mu.Unlock()
		select {
		case <-next:
		case <-p.wake:
		case <-ctx.Done():
			return
		}
	}
}
