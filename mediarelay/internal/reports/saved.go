package reports

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/store/record"
)

// blockTypes is how many numbers the registry has.
const blockTypes = 256

// Fields lists what is saved of the call.
func (c *Call) Fields(o *saved.Object) {
	o.Has(saved.Fields{{"cname", &c.cname}})
	saved.Array(o, "legs", c.ledgers[:], (*ledger).fields)
	saved.Array(o, "lent", c.lent[:], func(names *lentNames, o *saved.Object) {
		saved.List(o, "names", names, maxLentNames, func(n *lentName, o *saved.Object) {
			o.Has(saved.Fields{{"ssrc", &n.ssrc}, {"cname", &n.cname}})
		})
	})
}

func (l *ledger) fields(o *saved.Object) {
	o.Has(saved.Fields{
		{"requested", &l.requested}, {"injected", &l.injected}, {"stripped", &l.stripped}, {"not_injected", &l.notInjected},
	})
	saved.List(o, "violations", &l.violations, maxViolations, func(v *record.Violation, o *saved.Object) {
		o.Has(saved.Fields{{"token", &v.Token}, {"rule", &v.Rule}, {"in", &v.In}, {"count", &v.Count}, {"enforced", &v.Enforced}})
	})
}

// Fields lists what is saved of the line. Its terms are given again by Describe.
func (l *Line) Fields(o *saved.Object) {
	o.Has(saved.Fields{{"ssrc", &l.ssrc}})
	saved.Array(o, "sides", l.sides[:], func(s *side, o *saved.Object) {
		saved.List(o, "far_end_sent", &s.farEndSent, blockTypes, (*sighting).fields)
		o.Has(saved.Fields{{"far_end_reported", &s.farEndReported}, {"asked", (*[rememberedTimes]uint32)(&s.asked)}})
		o.Has(saved.Fields{{"stand_ins", (*[rememberedTimes]uint32)(&s.standIns)}, {"knows_own_ssrc", &s.knowsOwnSSRC}})
	})
}

func (s *sighting) fields(o *saved.Object) {
	o.Has(saved.Fields{{"type", &s.blockType}, {"at", &s.at}})
}

// Skip keeps a time when the line was not watched from counting as the far
// end's silence, which would have the relay report in its place.
func (l *Line) Skip(gap time.Duration) {
	for i := range l.sides {
		s := &l.sides[i]
		for j, seen := range s.farEndSent {
			s.farEndSent[j].at = seen.at.Add(gap)
		}
		if !s.farEndReported.IsZero() {
			s.farEndReported = s.farEndReported.Add(gap)
		}
	}
}
