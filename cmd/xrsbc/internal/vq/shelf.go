package vq

import "slices"

const (
	// A shelf keeps the reports of at least maxShelved calls, and at most twice
	// as many. A usual report takes about 2 kB.
	maxShelved = 2048
	// maxStreams allows for audio and video from both ends of a call.
	maxStreams = 4
)

// shelf keeps one trunk's reports until their calls end. When it is full, the
// older half goes, which also rids it of those that came too late.
type shelf struct {
	newer, older map[string][]*report // by Call-ID
}

// put keeps the latest report of each stream, or else its final one.
func (s *shelf) put(r *report) {
	reports := s.take(r.callID)
	switch i := slices.IndexFunc(reports, func(old *report) bool { return old.ssrc == r.ssrc }); {
	case i < 0:
		reports = append(reports[max(0, len(reports)+1-maxStreams):], r)
	case !reports[i].final:
		reports[i] = r
	}
	if s.newer == nil || len(s.newer) == maxShelved {
		s.newer, s.older = map[string][]*report{}, s.newer
	}
	s.newer[r.callID] = reports
}

// take removes and returns a call's reports. A nil shelf is empty.
func (s *shelf) take(callID string) []*report {
	if s == nil {
		return nil
	}
	reports := slices.Concat(s.older[callID], s.newer[callID])
	delete(s.older, callID)
	delete(s.newer, callID)
	return reports
}
