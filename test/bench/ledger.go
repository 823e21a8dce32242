//go:build linux

package main

import (
	"slices"
	"sync/atomic"
	"time"
)

// Delays are counted in steps up to a limit, and any longer as the limit.
const delayStep, delayLimit = 5 * time.Microsecond, 5 * time.Second

// late is more delay than a phone's jitter buffer would hide.
const late = 3 * packetTime

// A schedule spreads the streams evenly over each packet time. Packet n is
// stream n%streams's, in round n/streams.
type schedule struct {
	streams int
	ptime   time.Duration
}

// due returns how many packets are to be sent in the first stretch of a run.
func (s schedule) due(elapsed time.Duration) int {
	return int(int64(elapsed) * int64(s.streams) / int64(s.ptime))
}

func (s schedule) time(n int) time.Duration {
	return time.Duration(n) * s.ptime / time.Duration(s.streams)
}

func (s schedule) number(stream, round int) int { return round*s.streams + stream }

// A ledger follows every packet of a run. Those before first warm the relay up, and are not judged.
type ledger struct {
	first int
	// sentAt is in microseconds from the start, plus one; zero unless the packet is on its way.
	sentAt   []uint32
	delays   []int
	arrived  int           // of those that are judged
	lastLate time.Duration // when the last late packet arrived
	// These two may be read during the run.
	sent, delivered atomic.Int64
}

func newLedger(first, total int) *ledger {
	return &ledger{first: first, sentAt: make([]uint32, total), delays: make([]int, delayLimit/delayStep+1)}
}

// send notes that the packets from one number up to another are leaving.
func (l *ledger) send(from, to int, at time.Duration) {
	for n := from; n < to; n++ {
		l.sentAt[n] = uint32(at.Microseconds()) + 1
	}
	l.sent.Add(int64(to - from))
}

// deliver reports false for a packet that was never sent, or has come before.
func (l *ledger) deliver(n int, at time.Duration) bool {
	if n >= len(l.sentAt) || l.sentAt[n] == 0 {
		return false
	}
	if n >= l.first {
		delay := time.Duration(uint32(at.Microseconds())+1-l.sentAt[n]) * time.Microsecond
		l.delays[(min(delay, delayLimit)+delayStep-1)/delayStep]++
		l.arrived++
		if delay > late {
			l.lastLate = at
		}
	}
	l.sentAt[n] = 0
	l.delivered.Add(1)
	return true
}

func (l *ledger) lostPercent() float64 {
	judged := len(l.sentAt) - l.first
	return 100 * float64(judged-l.arrived) / float64(judged)
}

// settled returns the time from which every stream has had audio, with no packet lost or late.
func (l *ledger) settled() time.Duration {
	lastLost := time.Duration(slices.Max(l.sentAt[l.first:])) * time.Microsecond
	return max(lastLost+packetTime, l.lastLate)
}

// percentile is by nearest rank, of the packets that arrived, and rounded up to a step.
func (l *ledger) percentile(percent int) time.Duration {
	rank := (l.arrived*percent + 99) / 100
	for step, count := range l.delays {
		if rank -= count; rank <= 0 {
			return time.Duration(step) * delayStep
		}
	}
	return delayLimit
}
