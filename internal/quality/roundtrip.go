package quality

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxStamps covers the reports that an echo can still be about, with SRs and
	// block 4s from both the far end and the relay.
	maxStamps = 8
	// maxBuckets bounds the history of a leg's round trip.
	maxBuckets = 24
	// firstBucketWidth is that of a stream's first timeline slices.
	firstBucketWidth = 5 * time.Second
)

// stamps holds the latest report times that were sent to a peer, oldest first.
type stamps []stamp

type stamp struct {
	// middle is the middle 32 bits of the NTP time, which the peer echoes.
	ssrc, middle uint32
	sent         time.Time
	// ambiguous is set if the same time was sent again later, by a sender whose
	// clock stands still or a network that duplicates.
	ambiguous bool
}

// sameCompound is how far apart two sendings of one time can be and still count as one.
const sameCompound = time.Millisecond

func (s *stamps) add(ssrc, middle uint32, at time.Time) {
	if old := s.find(ssrc, middle); old != nil {
		old.ambiguous = old.ambiguous || at.Sub(old.sent) > sameCompound
		return
	}
	if len(*s) == maxStamps {
		*s = slices.Delete(*s, 0, 1)
	}
	*s = append(*s, stamp{ssrc: ssrc, middle: middle, sent: at})
}

func (s stamps) find(ssrc, middle uint32) *stamp {
	for i := range s {
		if s[i].ssrc == ssrc && s[i].middle == middle {
			return &s[i]
		}
	}
	return nil
}

// roundTrip returns the time since a stamp was sent, less the time for which the
// peer held it, in 1/65536 s (RFC 3550 §6.4.1). An echo of 0 means that the peer
// has seen none.
func (s stamps) roundTrip(ssrc, echoed, held uint32, at time.Time) (time.Duration, bool) {
	sent := s.find(ssrc, echoed)
	if echoed == 0 || sent == nil || sent.ambiguous {
		return 0, false
	}
	rtt := at.Sub(sent.sent) - shortDuration(held)
	return rtt, rtt >= 0
}

// shortDuration converts a number of 1/65536 s.
func shortDuration(ticks uint32) time.Duration { return time.Duration(ticks) * time.Second >> 16 }

// roundTrips summarises the samples of one leg.
type roundTrips struct {
	latest, least, most time.Duration
	all                 bucket

	// buckets each cover width, from start on.
	buckets []bucket
	start   time.Time
	width   time.Duration
}

type bucket struct {
	sum   time.Duration
	count int64
}

func (b *bucket) merge(other bucket) {
	b.sum += other.sum
	b.count += other.count
}

func (b bucket) mean() (time.Duration, bool) {
	if b.count == 0 {
		return 0, false
	}
	return b.sum / time.Duration(b.count), true
}

func (r *roundTrips) add(at time.Time, rtt time.Duration) {
	if r.all.count == 0 {
		r.least, r.start, r.width = rtt, at, firstBucketWidth
		r.buckets = make([]bucket, 0, maxBuckets) // so that a call does not grow with age
	}
	r.latest, r.least, r.most = rtt, min(r.least, rtt), max(r.most, rtt)
	sample := bucket{sum: rtt, count: 1}
	r.all.merge(sample)
	for r.index(at) >= maxBuckets {
		r.halve()
	}
	for len(r.buckets) <= r.index(at) {
		r.buckets = append(r.buckets, bucket{})
	}
	r.buckets[r.index(at)].merge(sample)
}

func (r *roundTrips) index(at time.Time) int { return int(max(at.Sub(r.start), 0) / r.width) }

// halve merges neighbouring buckets.
func (r *roundTrips) halve() {
	for i := 1; i < len(r.buckets); i++ {
		moved := r.buckets[i]
		r.buckets[i] = bucket{}
		r.buckets[i/2].merge(moved)
	}
	r.buckets = r.buckets[:(len(r.buckets)+1)/2]
	r.width *= 2
}

// between returns the mean of the buckets that overlap a stretch of time.
func (r *roundTrips) between(from, to time.Time) (time.Duration, bool) {
	if r.all.count == 0 || to.Before(r.start) {
		return 0, false
	}
	var total bucket
	for i := r.index(from); i <= r.index(to) && i < len(r.buckets); i++ {
		total.merge(r.buckets[i])
	}
	return total.mean()
}

func (r *roundTrips) spread() *record.Spread {
	mean, ok := r.all.mean()
	if !ok {
		return nil
	}
	return &record.Spread{Min: milliseconds(r.least), Mean: milliseconds(mean), Max: milliseconds(r.most)}
}
