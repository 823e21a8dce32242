package reports

import (
	"cmp"
	"math"
	"math/rand/v2"
	"time"

	"github.com/xrsbc/xrsbc/sdpxr"
)

// RFC 3550 §6.2, §6.3.1 and §6.3.5.
const (
	minInterval     = 5 * time.Second
	compensation    = math.E - 1.5
	silentIntervals = 5
	// latestFirstReport is by when an endpoint that sends RTCP should have begun.
	latestFirstReport = 3100 * time.Millisecond

	// The relay and two peers, both taken to be sending.
	members, senders = 3, 2
	// headerBytes is UDP over IPv6, the larger family.
	headerBytes = 48
	// firstReportBytes stands for the size of a report until one has been sent.
	firstReportBytes = 128
	// maxInterval keeps an absurdly small bandwidth from overflowing a Duration.
	maxInterval = 24 * time.Hour
)

// schedule times the reports to one peer.
type schedule struct {
	// next is zero while no report is planned.
	next time.Time
	// last is when a report was last sent, and lastBytes its size.
	last      time.Time
	lastBytes int
	// interval is the deterministic one, Td.
	interval time.Duration
	// planned is false before the first report, which may come sooner.
	planned bool
}

// bandwidthShare returns the bits a second that the relay's reports may use
// (RFC 3550 §6.3.1, RFC 3556 §2). Under its own SSRC the relay is no sender, so
// b=RR:0 silences it.
func bandwidthShare(b sdpxr.Bandwidth, asSender bool) float64 {
	forSenders, forReceivers := float64(b.Senders), float64(b.Receivers)
	total := forSenders + forReceivers
	switch {
	case senders*total > members*forSenders:
		return total / members
	case asSender:
		return forSenders / senders
	default:
		return forReceivers / (members - senders)
	}
}

// plan sets the time of the next report, given a share that is not 0.
func (s *schedule) plan(now time.Time, share float64) {
	bytes := cmp.Or(s.lastBytes, firstReportBytes)
	seconds := min(float64(bytes+headerBytes)*8/share, maxInterval.Seconds())
	// The compensation makes up for timer reconsideration, which a fixed group
	// does not need, so it must not take us over the bandwidth.
	affordable := time.Duration(seconds * compensation * float64(time.Second))
	s.interval = max(affordable, minInterval)
	wait := s.interval
	if !s.planned {
		wait, s.planned = max(affordable, minInterval/2), true
	}
	s.next = now.Add(scale(wait, 0.5+rand.Float64()))
}

// postpone keeps the next report from coming before a time.
func (s *schedule) postpone(until time.Time) {
	if s.next.Before(until) {
		s.next = until
	}
}

// rested reports whether the shortest wait that plan could choose has passed
// since the last report.
func (s *schedule) rested(now time.Time) bool {
	return now.Sub(s.last) >= scale(s.interval, 0.5)
}

// recent reports whether something that happens every interval still counts as
// happening.
func (s *schedule) recent(now, last time.Time) bool {
	return !last.IsZero() && now.Sub(last) < s.timeout()
}

func (s *schedule) timeout() time.Duration { return silentIntervals * max(s.interval, minInterval) }

func scale(d time.Duration, factor float64) time.Duration {
	return time.Duration(float64(d) * factor / compensation)
}
