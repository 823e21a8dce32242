package sip

import (
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

const acceptedBodies = "application/sdp, application/isup, multipart/mixed"

var (
	// dialogMethods are those that a B2BUA passes within a call.
	dialogMethods = []string{
		message.Invite, message.Ack, message.Cancel, message.Bye, message.Options, message.Prack, message.Update,
		message.Info, message.Instant, message.Refer, message.Notify, message.Subscribe,
	}
	// extensions are the option tags that work from end to end through a B2BUA.
	extensions = []string{"100rel", "timer", "precondition", "replaces", "norefersub", "histinfo", "resource-priority"}

	badMethod    = &refusal.Refusal{Status: 405, Label: "method", Header: "Allow", Value: strings.Join(dialogMethods, ", ")}
	badMediaType = &refusal.Refusal{Status: 415, Label: "media_type", Header: "Accept", Value: acceptedBodies}
)

// b2bua gives each side of a call a dialog of its own.
type b2bua struct{ *Server }

func isExtension(tag string) bool { return containsFold(extensions, tag) }

func isDialogMethod(method string) bool { return slices.Contains(dialogMethods, method) }

func containsFold(list []string, text string) bool {
	return slices.ContainsFunc(list, func(item string) bool { return len(item) == len(text) && strings.EqualFold(item, text) })
}

// vet runs the checks of RFC 3261 §8.2, in its order.
func (b2bua) vet(req *message.Message) *refusal.Refusal {
	switch {
	case !message.KnownMethod(req.Method):
		return refusal.UnknownMethod
	case !isDialogMethod(req.Method):
		return badMethod
	}
	if r := refusal.BadExtension(req, "Require", isExtension); r != nil || req.Method != message.Invite {
		return r
	}
	if len(req.Body) > 0 && req.SDP() == nil && !hasType(req, "multipart/") && !hasType(req, "application/isup") {
		return badMediaType
	}
	if req.Has("Accept") && !slices.ContainsFunc(req.List("Accept"), coversSDP) {
		return refusal.BadAccept
	}
	return nil
}

func coversSDP(mediaRange string) bool {
	mediaRange, _ = message.SplitParams(mediaRange)
	return containsFold([]string{"application/sdp", "application/*", "*/*", "multipart/mixed"}, mediaRange)
}

func (b b2bua) route(in *incoming, from *trunk) (destination, *refusal.Refusal) {
	req := in.request
	to, r := b.routeByNumber(req, from)
	if r == nil && req.Has("Replaces") && b.translateReplaces(req.Get("Replaces"), to.trunk) == "" {
		r = refusal.NoDialog // RFC 3891 §3
	}
	return to, r
}

func (b b2bua) serve(in *incoming, _ *trunk) {
	req := in.request
	switch r := b.vet(req); {
	case req.ToTag() != "":
		in.refuse(refusal.NoDialog)
	case r != nil:
		in.refuse(r)
	case req.Method == message.Options:
		b.answerOptions(in)
	default:
		in.refuse(badMethod)
	}
}

func (b2bua) calleeIdentity(*message.Message) (callID, tag string) {
	return message.NewCallID(), message.NewTag()
}

// callerTag gives each fork a tag of its own, so that the caller sees what it
// would behind a forking proxy: one answer and one RSeq space in each dialog.
func (b2bua) callerTag(c *call, n int, _ *message.Message) string {
	if n == 0 {
		return c.mark
	}
	return c.mark + "-" + strconv.Itoa(n)
}

func (b b2bua) invite(s *setup, h hop) *message.Message {
	c, req := s.call, s.request
	there := h.locate(message.URI{})
	uri := s.to.uri
	if uri.Scheme != "urn" {
		uri = h.locate(rehost(telAsSIP(uri), there))
	}
	l := leg{
		CallID: c.keys[callee].callID,
		Local:  rehostAddress(req.From(), b.transport.URI(h.flow)).WithTag(c.keys[callee].tag).String(),
		Remote: rehostAddress(req.To(), there).String(),
		Target: uri.String(),
	}
	invite := l.request(message.Invite, c.origin.cseq)
	b.carry(c, invite, req, callee, h.flow)
	return invite
}

func (b2bua) callerRoutes(s *setup, _ *message.Message, _ *leg) []string {
	return s.request.Values("Record-Route")
}

func (b2bua) answersBye() bool { return true }

// hasType reports whether the Content-Type of m starts with prefix.
func hasType(m *message.Message, prefix string) bool {
	return strings.HasPrefix(strings.ToLower(m.Get("Content-Type")), prefix)
}
