package trial

import (
	"time"
)

// An impairment is given the time when a packet would arrive, and returns when it does.
type impairment func(at time.Duration, isRTP bool) (arrival time.Duration, lost bool)

func (i impairment) loses(at time.Duration, isRTP bool) (lost bool) {
	if i != nil {
		_, lost = i(at, isRTP)
	}
	return lost
}

// route is the network on one path. RTP and RTCP share it.
type route struct {
	// delay and up to jitter more are those of a queue, which keeps packets in order.
	delay, jitter time.Duration
	latest        time.Duration
	impairments   []impairment
}

func (r *route) cross(s *story, at time.Duration, isRTP bool) (arrival time.Duration, lost bool) {
	r.latest = max(r.latest, at+r.delay+s.between(0, r.jitter))
	arrival = r.latest
	for _, impair := range r.impairments {
		if arrival, lost = impair(arrival, isRTP); lost {
			break
		}
	}
	return arrival, lost
}

func (s *story) impair(p path, i impairment) {
	s.routes[p].impairments = append(s.routes[p].impairments, i)
}

// randomLoss loses each packet with the same chance.
func (s *story) randomLoss(during span, chance float64) impairment {
	return func(at time.Duration, _ bool) (time.Duration, bool) {
		return at, during.has(at) && s.Float64() < chance
	}
}

// evenLoss loses one packet, at random, of each n, so that even a short call has that rate.
func (s *story) evenLoss(n int) impairment {
	count, victim := 0, 0
	return func(at time.Duration, _ bool) (time.Duration, bool) {
		if count%n == 0 {
			victim = count + s.IntN(n)
		}
		count++
		return at, count-1 == victim
	}
}

// cut loses everything, or as a firewall may, only RTP.
func cut(during span, onlyRTP bool) impairment {
	return func(at time.Duration, isRTP bool) (time.Duration, bool) {
		return at, during.has(at) && (isRTP || !onlyRTP)
	}
}

// bursts loses everything for a length of time in each period.
func bursts(length, period time.Duration) impairment {
	return func(at time.Duration, _ bool) (time.Duration, bool) { return at, at%period < length }
}

// stalls holds packets up for a length of time in each period, and lets them go together.
func stalls(length, period time.Duration) impairment {
	return func(at time.Duration, _ bool) (time.Duration, bool) { return at + max(0, length-at%period), false }
}

// scatter delays each packet on its own, so that some overtake.
func (s *story) scatter(most time.Duration) impairment {
	return func(at time.Duration, _ bool) (time.Duration, bool) { return at + s.between(0, most), false }
}
