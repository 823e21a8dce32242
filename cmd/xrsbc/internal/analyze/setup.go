package analyze

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture"
	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/store/record"
)

// maxAttempts bounds the INVITEs that are followed for one call.
const maxAttempts = 32

// setup is what a capture shows of how a call was routed.
type setup struct {
	dialled, routed, asserted *string
	postDialMS                *int64
	attempts                  []attempt
}

// attempt is one INVITE on one hop.
type attempt struct {
	record.Attempt
	branch string
	sent   time.Time
	// onward is set if a proxy sent it, rather than the caller.
	onward bool
}

// followSetup takes each message of an INVITE that has yet to be answered.
func (d *dialog) followSetup(m *sipMessage, p *capture.Packet) {
	i := slices.IndexFunc(d.attempts, func(a attempt) bool { return a.branch == m.branch })
	onward := m.branch != d.branch
	switch {
	case m.status == 0 && m.toTag == "" && i < 0 && len(d.attempts) < maxAttempts:
		d.routed = ending.Number(m.whole.URI)
		if d.attempts == nil {
			d.dialled, d.asserted = d.routed, ending.Number(m.whole.First("P-Asserted-Identity"))
		}
		target := record.Attempt{Target: hop(p).Transport + "://" + p.Dst.String()}
		d.attempts = append(d.attempts, attempt{target, m.branch, p.At, onward})
	case i < 0 || m.status <= 100 || d.attempts[i].SIPStatus != nil:
		return
	case m.status >= 200:
		a := &d.attempts[i]
		a.SIPStatus, a.DurationMS = new(m.status), p.At.Sub(a.sent).Milliseconds()
		if m.status >= 300 {
			a.Detail = new(ending.Of(m.whole, "The target").Detail)
		}
	}
	// A challenge and the end of a cancelled INVITE are no progress (RFC 6076 §4.3).
	if m.status > 100 && !onward && d.postDialMS == nil && !slices.Contains([]int{401, 407, 487}, m.status) {
		d.postDialMS = new(p.At.Sub(d.attempts[0].sent).Milliseconds())
	}
}

// describe lists a proxy's INVITEs if the capture has any, and otherwise the caller's.
func (s *setup) describe(rec *record.Call) {
	rec.Dialled, rec.Routed, rec.Asserted, rec.PostDialDelayMS = s.dialled, s.routed, s.asserted, s.postDialMS
	atProxy := slices.ContainsFunc(s.attempts, func(a attempt) bool { return a.onward })
	for _, a := range s.attempts {
		if a.SIPStatus == nil {
			a.DurationMS = max(rec.EndedAt.Sub(a.sent).Milliseconds(), 0)
		}
		if a.onward == atProxy {
			rec.Attempts = append(rec.Attempts, a.Attempt)
		}
	}
}
