package sip

import (
	"net/url"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/sip/internal/message"
)

// Some headers refer to an earlier request or to another dialog, by numbers and
// names that may differ between the two sides.

// noteRequest remembers the CSeq of a request to the peer that later ones may refer to.
func (l *leg) noteRequest(method string, received, sent uint32) {
	switch method {
	case message.Invite:
		l.InviteCSeq = sent
	case message.Refer:
		l.Refer.Received, l.Refer.Sent = received, sent
	}
}

// renumberReferences corrects the CSeq in RAck (RFC 3262 §7.2) and in the Event
// of a REFER's subscription (RFC 3515 §2.4.6), in a request that changes legs.
func renumberReferences(req *message.Message, from, to *leg) {
	if rack := strings.Fields(req.Get("RAck")); len(rack) == 3 {
		req.Set("RAck", rack[0]+" "+formatCSeq(to.InviteCSeq)+" "+rack[2])
	}
	event, params := message.SplitParams(req.Get("Event"))
	if !strings.EqualFold(event, "refer") {
		return
	}
	was, now := from.Refer.Sent, from.Refer.Received
	if req.Method == message.Subscribe {
		was, now = to.Refer.Received, to.Refer.Sent
	}
	if id, _ := params.Get("id"); id == formatCSeq(was) {
		req.Set("Event", event+string(params.With("id", formatCSeq(now))))
	}
}

func formatCSeq(n uint32) string { return strconv.FormatUint(uint64(n), 10) }

// translateReplaces turns a Replaces value (RFC 3891) that names one leg of an
// answered call into one that names a leg to the given trunk, as its peer knows
// it. It returns "" if there is no such leg.
func (s *Server) translateReplaces(value string, to *trunk) string {
	callID, params := message.SplitParams(value)
	toTag, _ := params.Get("to-tag")
	fromTag, _ := params.Get("from-tag")
	c, named := s.calls.findAnswered(callID, [2]string{toTag, fromTag})
	if c == nil {
		return ""
	}
	for _, side := range [...]side{named.Other(), named} {
		if c.trunks[side].Name == to.Name {
			l := &c.published.Load()[side]
			return c.keys[side].callID + string(params.With("to-tag", l.remoteTag).With("from-tag", l.localTag))
		}
	}
	return ""
}

// translateURIHeaders keeps only Replaces among the headers of a Refer-To URI, translated.
func (s *Server) translateURIHeaders(headers string, to *trunk) string {
	for header := range strings.SplitSeq(headers, "&") {
		name, escaped, _ := strings.Cut(header, "=")
		value, err := url.PathUnescape(escaped)
		if err != nil || !strings.EqualFold(name, "Replaces") {
			continue
		}
		if value = s.translateReplaces(value, to); value != "" {
			return "Replaces=" + url.QueryEscape(value)
		}
	}
	return ""
}
