// Package role has all that differs between a B2BUA and a proxy.
package role

import (
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/admission"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// Role is safe for concurrent use.
type Role interface {
	// Vet says why a request cannot be passed on, if it cannot.
	Vet(req *sipmsg.Message) *refusal.Refusal
	// Route finds where a request that starts a dialog goes.
	Route(in *stack.Incoming, from *trunk.Trunk) (trunk.Destination, *refusal.Refusal)
	// Serve handles a request from a trunk that is no part of any call.
	Serve(in *stack.Incoming, from *trunk.Trunk)

	// CalleeIdentity returns the Call-ID and From tag that the callee will see.
	CalleeIdentity(invite *sipmsg.Message) (callID, tag string)
	// CallerTag returns the To tag under which the caller sees the nth fork of the call with that mark.
	CallerTag(mark string, n int, res *sipmsg.Message) string
	// Invite returns the first request of a dialog for one hop of a callee, without our Via.
	Invite(in *stack.Incoming, c Call, to trunk.Destination, h trunk.Hop) *sipmsg.Message
	// CallerRoutes returns the Record-Route of a response that gives the caller a dialog.
	CallerRoutes(received, sent *sipmsg.Message, calleeRoutes []string) []string
	// Carry copies what may pass from src into dst, which goes over flow to one side of a call between trunks.
	Carry(dst, src *sipmsg.Message, trunks [2]*trunk.Trunk, to mediarelay.Side, flow transport.Flow)
	// IsUserAgent reports whether the SBC is each peer's far end. If so, it answers BYE,
	// follows redirections, and hangs up when a session expires.
	IsUserAgent() bool
}

// Call is what a role must know of a call to invite its callee.
type Call struct {
	Trunks [2]*trunk.Trunk // by side
	// Mark goes in the To tags of a B2BUA and the Record-Route of a proxy.
	Mark string
	// CallID and Tag are from CalleeIdentity.
	CallID, Tag string
}

// AnswerOptions gives the status that an INVITE would get (RFC 3261 §11.2).
func AnswerOptions(in *stack.Incoming, gate *admission.Gate) {
	if gate.Draining() {
		in.Refuse(refusal.ShuttingDown)
		return
	}
	res := in.Response(200)
	res.Add("Contact", sipmsg.Address{URI: in.Stack.Transport.URI(in.Source).String()}.String())
	res.Add("Allow", strings.Join(dialogMethods, ", "))
	res.Add("Accept", acceptedBodies)
	res.Add("Supported", strings.Join(extensions, ", "))
	in.Send(res)
}
