package role

import (
	"cmp"
	"net/url"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// Party is one peer of a call that is ringing or answered.
type Party struct {
	Trunk string
	Flow  transport.Flow
	// Contact is the peer's URI within the dialog, and Address its From or To.
	Contact, Address string
	// Replaces names the dialog as the peer knows it. Alias is for other trunks: it
	// means this peer too, but holds no Call-ID except one of ours.
	Replaces, Alias string
}

// Parties returns the peers in the dialog that a Replaces value names (RFC 3891), or
// nil if that does not cross the SBC. The one whose dialog is to be replaced is first.
type Parties func(replaces string) []Party

// in returns those that a request's Replaces header names.
func (parties Parties) in(req *sipmsg.Message) []Party {
	if !req.Has("Replaces") {
		return nil
	}
	return parties(req.Get("Replaces"))
}

// reach returns the part of a routed destination that leads to p and nowhere else, if it has one.
func (p Party) reach(routed trunk.Destination) (trunk.Destination, bool) {
	to, ok := routed.Through(p.Trunk)
	if ok {
		to.Hops = []trunk.Hop{to.Trunk.HopOver(p.Flow)}
	}
	return to, ok
}

// toReplaced returns the way to the peer whose dialog an INVITE replaces, if the SBC has that dialog.
func (b b2bua) toReplaced(in *stack.Incoming, routed trunk.Destination) (trunk.Destination, bool) {
	parties := b.parties.in(in.Request)
	if parties == nil {
		return trunk.Destination{}, false
	}
	p := parties[0]
	to, isRouted := p.reach(routed)
	if called, _ := sipmsg.ParseURI(in.Request.URI); isRouted && called.User != "" {
		return to, true
	}
	// The INVITE is to our own Contact, or no route leads to the peer. So that its sender
	// gains no way to dial other numbers, it goes to the peer's URI, and only as a replacement.
	if to.Trunk = in.Routing.Named(p.Trunk); to.Trunk == nil {
		return to, false // a reload has removed it
	}
	to.Hops = []trunk.Hop{to.Trunk.HopOver(p.Flow)}
	to.URI, _ = sipmsg.ParseURI(p.Contact)
	address, _ := sipmsg.AddressURI(p.Address)
	to.URI.User = cmp.Or(to.URI.User, address.User)
	if !isRouted && !in.Request.HasToken("Require", "replaces") {
		in.Request.Add("Require", "replaces")
	}
	return to, true
}

// translateReplaces returns a Replaces value as a trunk is to see it. A dialog
// that does not cross the SBC has only one name, so that stays.
func (b b2bua) translateReplaces(value string, to *trunk.Trunk) string {
	switch parties := b.parties(value); {
	case parties == nil:
		return value
	case parties[0].Trunk == to.Name:
		return parties[0].Replaces
	default:
		return parties[0].Alias
	}
}

// translateURIHeaders keeps only Replaces among the headers of a Refer-To URI, translated.
func (b b2bua) translateURIHeaders(headers string, to *trunk.Trunk) string {
	for header := range strings.SplitSeq(headers, "&") {
		name, escaped, _ := strings.Cut(header, "=")
		if value, err := url.PathUnescape(escaped); err == nil && strings.EqualFold(name, "Replaces") {
			// In a SIP URI, a plus sign does not stand for a space.
			return "Replaces=" + strings.ReplaceAll(url.QueryEscape(b.translateReplaces(value, to)), "+", "%20")
		}
	}
	return ""
}
