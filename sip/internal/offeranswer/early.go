package offeranswer

import (
	"cmp"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

// Early is what is saved of the Tracker of a call that has yet to be answered.
type Early struct {
	first   request
	start   dialog
	dialogs []dialog
	focused string // a fork, or empty for start
}

// Early returns the state of a Tracker whose first INVITE awaits its final response.
func (t *Tracker) Early() Early {
	e := Early{first: t.first, start: *t.start, focused: t.focused.fork}
	for _, d := range t.dialogs {
		e.dialogs = append(e.dialogs, *d)
	}
	return e
}

// Resume returns the Tracker that was saved. media must have been saved with it.
func (e *Early) Resume(media Media) *Tracker {
	t := &Tracker{media: media, first: e.first, start: &e.start}
	for i := range e.dialogs {
		t.dialogs = append(t.dialogs, &e.dialogs[i])
	}
	t.focused = cmp.Or(t.find(e.focused), t.start)
	for _, d := range t.dialogs {
		// Only the INVITE's transactions are taken up, so an offer in a PRACK or UPDATE must be made again.
		if d.pending() && d.carrier != t.first {
			t.rollBack(d, d.carrier)
		}
	}
	return t
}

// Fields describes the stored format.
func (e *Early) Fields(o *saved.Object) {
	o.Nest("first", e.first.fields)
	o.Nest("start", e.start.fields)
	saved.List(o, "dialogs", &e.dialogs, MaxForks, (*dialog).fields)
	o.Has(saved.Fields{{"focused", &e.focused}})
}

var savedSides = []string{mediarelay.Caller: "caller", mediarelay.Callee: "callee"}

func (r *request) fields(o *saved.Object) {
	saved.Named(o, "from", &r.from, savedSides)
	o.Has(saved.Fields{{"method", &r.method}, {"cseq", &r.cseq}})
}

func (d *dialog) fields(o *saved.Object) {
	o.Has(saved.Fields{{"fork", &d.fork}, {"ended", &d.ended}})
	o.Nest("now", d.negotiation.fields)
	o.Nest("before", d.before.fields)
	o.Nest("offerless", d.offerless.fields)
}

func (n *negotiation) fields(o *saved.Object) {
	saved.Named(o, "offerer", &n.offerer, savedSides)
	o.Has(saved.Fields{
		{"offer", &n.offer}, {"answer", &n.answer}, {"to_caller", &n.sent[mediarelay.Caller]}, {"to_callee", &n.sent[mediarelay.Callee]},
	})
	o.Nest("carrier", n.carrier.fields)
	saved.Optional(o, "unusable", &n.unusable, func(r *refusal.Refusal, o *saved.Object) {
		o.Has(saved.Fields{{"status", &r.Status}, {"label", &r.Label}, {"detail", &r.Detail}, {"header", &r.Header}, {"value", &r.Value}})
	})
}
