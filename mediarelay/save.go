package mediarelay

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/saved"
)

// AppendState appends all that [Relay.Restore] needs to go on with the call: what was
// negotiated, the ports, what was learned of the peers, and what has been
// measured. That holds any keys, so keep it private. Later releases can read
// it. A closed session appends nothing.
func (s *Session) AppendState(b []byte) []byte {
	s.control.Lock()
	defer s.control.Unlock()
	if s.record != nil {
		return b
	}
	s.flush()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.changed.Store(false)
	state := savedSession{
		version: savedVersion, at: time.Now(), id: s.id, started: s.started, answered: s.answered,
		offer: s.offer, certificate: s.certificate, quality: s.quality.Save(), reports: saved.Marshal(s.reports.Fields),
	}
	if s.relay.paired {
		state.node = s.relay.node
	}
	for side, t := range s.trunks {
		if t != nil {
			state.sides[side] = savedSide{t.Name, s.relay.local(t), s.relay.advertised(t), s.signalling[side], s.transports[side], s.origins[side]}
		}
	}
	for _, l := range s.lines {
		state.lines = append(state.lines, l.save(state.at))
	}
	return saved.Append(b, state.fields)
}

func (l *line) save(now time.Time) savedLine {
	state := savedLine{state: l.state, rtcp: l.rtcp, reports: saved.Marshal(l.reports.Fields)}
	if paths, ok := l.paths(); ok {
		state.paths = &paths
	}
	state.appendQuality = func(b []byte) []byte {
		l.session.contain(func() { b = l.quality.AppendState(b) })
		return b
	}
	for _, side := range packet.Sides {
		leg := &state.legs[side]
		if l.keyings != nil {
			leg.keys = l.sdes(side).save(l.wire(side).cipher, now)
		}
		leg.endpoint = l.ends[side].save(now)
		if l.link != nil {
			leg.port, leg.learned = l.link.Port(side), l.link.Learned(side)
		}
	}
	return state
}
