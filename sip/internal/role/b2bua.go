package role

import (
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/admission"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

const acceptedBodies = "application/sdp, application/isup, multipart/mixed"

var (
	// dialogMethods are those that a B2BUA passes within a call.
	dialogMethods = []string{
		sipmsg.Invite, sipmsg.Ack, sipmsg.Cancel, sipmsg.Bye, sipmsg.Options, sipmsg.Prack, sipmsg.Update,
		sipmsg.Info, sipmsg.Instant, sipmsg.Refer, sipmsg.Notify, sipmsg.Subscribe,
	}
	// extensions are the option tags that work from end to end through a B2BUA.
	extensions = []string{
		"100rel", "timer", "precondition", "replaces", "norefersub", "histinfo", "resource-priority", "geolocation", "geolocation-sip", "geolocation-http",
	}
	// otherBodies are those that an INVITE may have in place of SDP. The last is a caller's location.
	otherBodies = []string{"multipart/", "application/isup", "application/pidf+xml"}

	badMethod    = &refusal.Refusal{Status: 405, Label: "method", Header: "Allow", Value: strings.Join(dialogMethods, ", ")}
	badMediaType = &refusal.Refusal{
		Status: 415, Label: "media_type", Header: "Accept", Value: acceptedBodies, Detail: "The INVITE's body is not SDP, ISUP or multipart.",
	}
)

type b2bua struct {
	transport *transport.Layer
	gate      *admission.Gate
	parties   Parties
}

// B2BUA gives each side of a call a dialog of its own.
func B2BUA(via *transport.Layer, gate *admission.Gate, parties Parties) Role {
	return b2bua{via, gate, parties}
}

func isExtension(tag string) bool { return containsFold(extensions, tag) }

func isDialogMethod(method string) bool { return slices.Contains(dialogMethods, method) }

func containsFold(list []string, text string) bool {
	return slices.ContainsFunc(list, func(item string) bool { return len(item) == len(text) && strings.EqualFold(item, text) })
}

// Vet runs the checks of RFC 3261 §8.2, in its order.
func (b2bua) Vet(req *sipmsg.Message) *refusal.Refusal {
	switch {
	case !sipmsg.KnownMethod(req.Method):
		return refusal.UnknownMethod
	case !isDialogMethod(req.Method):
		return badMethod
	}
	if r := refusal.BadExtension(req, "Require", isExtension); r != nil || req.Method != sipmsg.Invite {
		return r
	}
	if len(req.Body) > 0 && req.SDP() == nil && !slices.ContainsFunc(otherBodies, req.HasType) {
		return badMediaType
	}
	if req.Has("Accept") && !slices.ContainsFunc(req.List("Accept"), coversSDP) {
		return refusal.BadAccept
	}
	return nil
}

func coversSDP(mediaRange string) bool {
	mediaRange, _ = sipmsg.SplitParams(mediaRange)
	return containsFold([]string{"application/sdp", "application/*", "*/*", "multipart/mixed"}, mediaRange)
}

func (b b2bua) Route(in *stack.Incoming, from *trunk.Trunk) (trunk.Destination, *refusal.Refusal) {
	to, r := in.Route(from)
	if replaced, ok := b.toReplaced(in, to); ok {
		return replaced, nil
	}
	return to, r
}

func (b b2bua) Serve(in *stack.Incoming, from *trunk.Trunk) {
	req := in.Request
	switch r := b.Vet(req); {
	case req.ToTag() != "":
		in.Refuse(refusal.NoDialog)
	case r != nil:
		in.Refuse(r)
	case req.Method == sipmsg.Options:
		AnswerOptions(in, b.gate)
	case tellsOfMessages(req):
		b.notify(in, from)
	default:
		in.Refuse(badMethod)
	}
}

func (b2bua) CalleeIdentity(*sipmsg.Message) (callID, tag string) {
	return sipmsg.NewCallID(), sipmsg.NewTag()
}

// CallerTag gives each fork a tag of its own, so that the caller sees what it
// would behind a forking proxy: one answer and one RSeq space in each dialog.
func (b2bua) CallerTag(mark string, n int, _ *sipmsg.Message) string {
	if n == 0 {
		return mark
	}
	return mark + "-" + strconv.Itoa(n)
}

func (b b2bua) Invite(in *stack.Incoming, c Call, to trunk.Destination, h trunk.Hop) *sipmsg.Message {
	req := in.Request
	there := h.Locate(sipmsg.URI{})
	uri := to.URI
	if uri.Scheme != "urn" {
		uri = h.Locate(rehost(uri.TelAsSIP(), there))
	}
	from := rehostAddress(req.From(), b.transport.URI(h.Flow)).WithTag(c.Tag)
	cseq, _ := req.CSeq()
	invite := sipmsg.NewRequest(req.Method, uri.String(), from.String(), rehostAddress(req.To(), there).String(), c.CallID, cseq)
	b.Carry(invite, req, c.Trunks, mediarelay.Callee, h.Flow)
	return invite
}

func (b2bua) CallerRoutes(received, _ *sipmsg.Message, _ []string) []string {
	return received.Values("Record-Route")
}

func (b2bua) IsUserAgent() bool { return true }
