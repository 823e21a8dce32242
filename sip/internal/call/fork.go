package call

import (
	"slices"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
)

// maxForks bounds the dialogs that one INVITE may make.
const maxForks = offeranswer.MaxForks

// forks has the dialogs that a call's first INVITE has made, live or not, apart
// from the one that was answered. It outlasts the setup, since another may answer late.
type forks struct {
	call *Call
	all  []fork
	// offered is set if the INVITE held an offer.
	offered bool
}

type fork struct {
	attempt *stack.Attempt
	*dialog
}

// of returns the dialog that a response belongs to, or nil.
func (f *forks) of(a *stack.Attempt, res *sipmsg.Message) *dialog {
	for _, one := range f.all {
		if one.attempt == a && one.legs[callee].RemoteTag == res.ToTag() {
			return one.dialog
		}
	}
	return nil
}

// calleeLeg returns the leg that res describes. A 2xx replaces the route set of
// its early dialog, but the sequence numbers go on (RFC 3261 §13.2.2.4).
func (f *forks) calleeLeg(a *stack.Attempt, res *sipmsg.Message) leg {
	early := f.of(a, res)
	if early != nil && !sipmsg.IsSuccess(res) && !res.Has("Contact") {
		return early.legs[callee]
	}
	l := clientLeg(a, res)
	if early != nil {
		was := &early.legs[callee]
		l.Target, l.LocalCSeq, l.RemoteCSeq = was.Target, was.LocalCSeq, was.RemoteCSeq
	}
	l.retarget(f.call.env.Stack.Transport, a.Trunk, res)
	return l
}

// dismiss ends the dialog of a 2xx that the caller will never see. why may be nil.
func (f *forks) dismiss(a *stack.Attempt, res *sipmsg.Message, why *refusal.Refusal) {
	l := f.calleeLeg(a, res)
	l.acknowledgeAlone(a, res, f.offered)
	f.call.sendBye(&l, a.Trunk, why)
}

// forget drops a dialog that has been answered, and so cannot answer late.
func (f *forks) forget(d *dialog) {
	f.all = slices.DeleteFunc(f.all, func(one fork) bool { return one.dialog == d })
}
