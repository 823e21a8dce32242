package call

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// A B2BUA hides the hosts in a 3xx from the caller, so only the B2BUA can go to them.

// maxRedirects bounds the Contacts that one call follows.
const maxRedirects = 8

var badRedirect = &refusal.Refusal{Status: 502, Label: "redirect"}

// redirect is a place that a 3xx has sent the call to.
type redirect struct {
	uri string
	hop trunk.Hop
}

// redirected deals with a 300, 301 or 302, and reports false if it is to be passed to the caller.
func (s *setup) redirected(a *stack.Attempt, res *sipmsg.Message) bool {
	if res.Status > 302 || !s.call.env.Role.IsUserAgent() || !res.Has("Contact") {
		return false
	}
	within, elsewhere := s.sortContacts(a, res)
	s.redirects = append(within, s.redirects...)
	switch {
	case len(s.redirects) > 0:
		s.to.Hops = nil
		for _, r := range s.redirects {
			s.to.Hops = append(s.to.Hops, r.hop)
		}
		// With the same CSeq, a host that has seen the call would take it for a loop (RFC 3261 §8.2.2.2).
		cseq, method := a.Request.CSeq()
		s.invite.SetCSeq(cseq+1, method)
		addDiversions(s.invite, res)
		s.send()
	case len(elsewhere) > 0:
		kept := slices.DeleteFunc(res.List("Contact"), func(contact string) bool { return !slices.Contains(elsewhere, contact) })
		res.Set("Contact", strings.Join(kept, ", "))
		return false
	default:
		r := badRedirect.Because("Trunk %s redirected the call to %s, which has been tried or is not among its targets and sources.",
			a.Trunk.Name, ending.Plain(sipmsg.BareURI(res.First("Contact"))))
		if !s.failOver() {
			s.call.Abort(r)
		}
	}
	return true
}

// addDiversions tells the next callee who has forwarded the call, as a 3xx says (RFC 5806).
// Voicemail picks the mailbox by that, and a carrier the one who pays.
func addDiversions(invite, res *sipmsg.Message) {
	earlier := invite.List("Diversion")
	for _, diversion := range slices.Backward(res.List("Diversion")) {
		if !slices.Contains(earlier, diversion) {
			invite.Push("Diversion", diversion)
		}
	}
}

// sortContacts returns the untried places within the trunk that a 3xx names, best first,
// and its Contacts for other numbers elsewhere, which the caller can call through the SBC.
func (s *setup) sortContacts(a *stack.Attempt, res *sipmsg.Message) (within []redirect, elsewhere []string) {
	dialled, _ := sipmsg.ParseURI(s.Request.URI)
	called, _ := sipmsg.ParseURI(a.Request.URI)
	contacts := res.List("Contact")
	slices.SortStableFunc(contacts, func(a, b string) int { return cmp.Compare(preference(b), preference(a)) })
	for _, contact := range contacts {
		uri, ok := sipmsg.AddressURI(contact)
		if !ok {
			continue
		}
		uri.Headers = ""
		hop, isWithin := s.call.routing.Redirect(a.Trunk, a.Hop, called, uri, s.Stack.Transport)
		r := redirect{uri.String(), hop}
		isTried := r == redirect{a.Request.URI, a.Hop} || slices.Contains(s.followed, r)
		switch {
		case isWithin && !isTried && len(s.followed) < maxRedirects:
			within, s.followed = append(within, r), append(s.followed, r)
		case !isWithin && uri.User != dialled.User && uri.User != called.User:
			elsewhere = append(elsewhere, contact)
		}
	}
	return within, elsewhere
}

// preference returns the q of a Contact (RFC 3261 §20.10).
func preference(contact string) float64 {
	text, _ := sipmsg.SkimAddress(contact).Params.Get("q")
	q, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 1
	}
	return q
}
