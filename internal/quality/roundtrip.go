package quality

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxBuckets bounds the history of a leg's round trip.
	maxBuckets = 24
	// firstBucketWidth is that of a stream's first timeline slices.
	firstBucketWidth = 5 * time.Second
)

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

// usual returns the median over time, which a few slow samples do not move.
func (r *roundTrips) usual() time.Duration {
	var means []time.Duration
	for _, b := range r.buckets {
		if mean, ok := b.mean(); ok {
			means = append(means, mean)
		}
	}
	if len(means) == 0 {
		return 0
	}
	slices.Sort(means)
	return means[(len(means)-1)/2]
}

func (r *roundTrips) spread() *record.Spread {
	mean, ok := r.all.mean()
	return when(ok, record.Spread{Min: milliseconds(r.least), Mean: milliseconds(mean), Max: milliseconds(r.most)})
}
