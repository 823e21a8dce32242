package quality

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// synchronisation returns RFC 7244's initial delay and offset for a stream, if
// they are known. They are taken over the latest stream of each line that has
// the same CNAME, with the first audio stream as the reference.
func (c *Call) synchronisation(s *stream, sync meter.Sync) (delay, offset *time.Duration) {
	if s.cname == "" {
		return nil, nil
	}
	group := []*stream{s}
	var reference *stream
	for _, l := range c.lines {
		other := l.flows[s.from].current
		switch {
		case other == nil:
			continue
		case other.cname == "":
			// Until its RTCP comes, it may yet belong to the group.
			return nil, nil
		case other.cname != s.cname:
			continue
		}
		group = append(group, other)
		if reference == nil || reference.kind != "audio" && other.kind == "audio" {
			reference = other
		}
	}
	return initialDelay(group), lead(s, sync, reference)
}

// initialDelay runs from the group's first packet until each of its streams has
// had a sender report (RFC 7244 §3).
func initialDelay(group []*stream) *time.Duration {
	if slices.ContainsFunc(group, func(s *stream) bool { return s.sender.firstArrival.IsZero() }) {
		return nil
	}
	joined := slices.MinFunc(group, func(a, b *stream) int { return a.first.Compare(b.first) })
	synchronised := slices.MaxFunc(group, func(a, b *stream) int { return a.sender.firstArrival.Compare(b.sender.firstArrival) })
	return new(synchronised.sender.firstArrival.Sub(joined.first))
}

// lead is the reference's transit time less the stream's (RFC 7244 §4). The
// offset between the sender's clock and ours cancels out.
func lead(s *stream, sync meter.Sync, reference *stream) *time.Duration {
	if reference == nil {
		return nil
	}
	own, ownKnown := s.reportArrival(sync)
	if s == reference {
		return when(ownKnown, time.Duration(0))
	}
	other, otherKnown := reference.reportArrival(reference.meter.Stats().Sync)
	// NTP times are 32:32 seconds, and their difference survives a wrap.
	sentApart := time.Duration(float64(int64(reference.sender.ntp-s.sender.ntp)) / (1 << 32) * float64(time.Second))
	return when(ownKnown && otherKnown, other.Sub(own)-sentApart)
}

// reportArrival returns when a packet sampled at the instant of the latest
// sender report would have arrived.
func (s *stream) reportArrival(sync meter.Sync) (time.Time, bool) {
	if s.sender.firstArrival.IsZero() || sync.ClockRate == 0 {
		return time.Time{}, false
	}
	ticks := int32(s.sender.rtp - sync.Timestamp)
	return sync.Arrival.Add(time.Duration(ticks) * time.Second / time.Duration(sync.ClockRate)), true
}
