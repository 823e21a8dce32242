package role

import (
	"github.com/xrsbc/xrsbc/internal/shape"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// pass relays one transaction that is no part of a call. d says how to build the
// request, and translate makes each response into the one for the sender.
func pass(in *stack.Incoming, from *trunk.Trunk, to trunk.Destination, d *stack.Delivery, translate func(res *sipmsg.Message) *sipmsg.Message) {
	d.Stack, d.Queue, d.Trunk, d.Hops, d.OnFailure = in.Stack, in.NewQueue(), to.Trunk, to.Hops, in.Refuse
	build := d.Build
	d.Build = func(h trunk.Hop) *sipmsg.Message {
		out := build(h)
		sipmsg.CountHop(out, in.Request)
		trunk.ShapeRequest(out, from, to.Trunk, h)
		return out
	}
	d.OnResponse = func(a *stack.Attempt, res *sipmsg.Message) {
		out := translate(res)
		shape.Headers(out, &to.Trunk.Shape, &from.Shape)
		if trunk.ChallengeHeader(out.Status) != "" {
			in.NoteChallenge(a)
		}
		in.Send(out)
	}
	if in.Keep(d.Queue) {
		d.Queue.Do(d.Next)
	}
}

// RefuseHiddenChallenge makes a 401 or 407 that has lost its challenge into a 403, since it cannot be answered.
func RefuseHiddenChallenge(res *sipmsg.Message) {
	if header := trunk.ChallengeHeader(res.Status); header != "" && !res.Has(header) {
		res.Status, res.Reason = 403, sipmsg.ReasonPhrase(403)
	}
}
