package role

import (
	"bytes"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// passedHeaders cross a B2BUA as they are. Any header that neither this list,
// nor Carry, nor a trunk names is dropped.
var passedHeaders = []string{
	// Who is calling, and how the call came here. Identity signs Date.
	"Identity", "Date", "P-Asserted-Identity", "Privacy", "Diversion", "History-Info", "Reason",
	// Where the caller is, which routes an emergency call (RFC 6442).
	"Geolocation", "Geolocation-Routing", "Geolocation-Error",
	// The body.
	"Content-Type", "Content-ID", "Content-Disposition", "Content-Encoding", "Content-Language", "MIME-Version", "Accept",
	// Extensions that the peers run between them.
	"Require", "Unsupported", "RSeq", "RAck", "Session-Expires", "Min-SE", "Expires", "Retry-After",
	"Event", "Allow-Events", "Subscription-State", "Refer-Sub", "Info-Package", "Recv-Info",
	"P-Early-Media", "Priority", "Resource-Priority",
}

// dialogHeaders belong to one hop or one leg, so a trunk's list cannot pass them.
var dialogHeaders = []string{"Via", "Route", "Record-Route", "Max-Forwards", "From", "To", "Call-ID", "CSeq"}

// translatedHeaders are those that Carry rewrites. A trunk's list passes one whole only by its full name, not by a star.
var translatedHeaders = []string{"Allow", "Supported", "Warning", "Replaces", "Refer-To", "Referred-By"}

// numberParams are the URI parameters that describe a number rather than a place.
var numberParams = append([]string{"user", "cpc", "oli", "isup-oli", "verstat", "cause", "npdi", "rn", "cic"}, groupParams...)

// groupParams name a trunk group: as RFC 4904 does, and as switches did before it.
var groupParams = []string{"tgrp", "trunk-context", "otg", "dtg"}

// addressLike matches what may be an IPv4 or IPv6 address in free text.
var addressLike = regexp.MustCompile(`\d+(\.\d+){3}|[[:xdigit:]]*(:[[:xdigit:]]*){2,}`)

func (b b2bua) Carry(dst, src *sipmsg.Message, trunks [2]*trunk.Trunk, to mediarelay.Side, flow transport.Flow) {
	for name, value := range src.Headers() {
		if lists(trunks[to], name) || lists(trunks[to.Other()], name) || containsFold(passedHeaders, name) {
			dst.Add(name, value)
		}
	}
	// add passes a header in a form that hides the sender's side, unless it has passed whole.
	add := func(name string, hide func(item string) string) {
		if !src.Has(name) || dst.Has(name) {
			return
		}
		items := src.List(name)
		for i, item := range items {
			items[i] = hide(item)
		}
		items = slices.DeleteFunc(items, func(item string) bool { return item == "" })
		if len(items) > 0 {
			dst.Add(name, strings.Join(items, ", "))
		}
	}
	add("Allow", keepIf(isDialogMethod))
	add("Supported", keepIf(isExtension))
	add("Warning", hideWarning)
	add("Call-Info", keepIf(isEmergencyData))
	add("Replaces", func(item string) string { return b.translateReplaces(item, trunks[to]) })
	viaUs := func(item string) string { return b.addressViaUs(item, trunks[to.Other()], passage{trunks[to], flow}) }
	add("Refer-To", viaUs)
	add("Referred-By", viaUs)
	if _, method := src.CSeq(); src.Status/100 == 3 {
		add("Contact", viaUs)
	} else if src.Status < 300 && (sipmsg.RefreshesTarget(method) || src.Has("Contact")) {
		dst.Add("Contact", sipmsg.Address{URI: withTrunkGroup(b.transport.URI(flow), src).String()}.String())
	}
	dst.Reason, dst.Body = hideAddresses(src.Reason), src.Body
	if src.HasType("message/sipfrag") {
		// The status line is all that a REFER's NOTIFY needs (RFC 3515 §2.4.5).
		line, _, _ := bytes.Cut(src.Body, []byte("\n"))
		dst.Body = []byte(hideAddresses(string(bytes.TrimSpace(line))) + "\r\n")
	}
}

// lists reports whether a trunk's own list passes a header.
func lists(t *trunk.Trunk, name string) bool {
	if !t.Headers.Has(name) || containsFold(dialogHeaders, name) || strings.EqualFold(name, "Contact") {
		return false
	}
	return !containsFold(translatedHeaders, name) || containsFold(t.Headers, name)
}

// withTrunkGroup returns our Contact with the trunk group that the Contact of src names, if any (RFC 4904 §6.1).
func withTrunkGroup(here sipmsg.URI, src *sipmsg.Message) sipmsg.URI {
	contact := src.Get("Contact")
	if !strings.Contains(contact, "=") {
		return here
	}
	theirs, _ := sipmsg.AddressURI(src.First("Contact"))
	_, ofUser := sipmsg.SplitParams(theirs.User)
	if theirs.Host == "" || !slices.ContainsFunc(groupParams, (ofUser+theirs.Params).Has) {
		return here
	}
	return rehost(theirs, here)
}

// isEmergencyData reports whether an item of Call-Info is for those who answer an emergency call (RFC 7852 §4.1).
func isEmergencyData(item string) bool {
	_, params := sipmsg.SplitParams(item)
	purpose, _ := params.Get("purpose")
	return strings.HasPrefix(strings.ToLower(purpose), "emergency")
}

func keepIf(wanted func(string) bool) func(string) string {
	return func(item string) string {
		if wanted(item) {
			return item
		}
		return ""
	}
}

func hideAddresses(text string) string {
	if !strings.ContainsAny(text, ".:") {
		return text
	}
	return addressLike.ReplaceAllStringFunc(text, func(match string) string {
		_, err := netip.ParseAddr(match)
		if err != nil && !strings.Contains(match, "::") {
			return match // a time of day, or a number such as 1.800.555.0100
		}
		return "hidden"
	})
}

// hideWarning replaces the agent of a warning, and any address in its text.
func hideWarning(value string) string {
	fields := strings.SplitN(value, " ", 3)
	if len(fields) < 3 {
		return ""
	}
	return fields[0] + " " + refusal.Agent + " " + hideAddresses(fields[2])
}

// addressViaUs rewrites an address that the receiver may call, so that the call
// comes to the SBC and is routed by its number. An address on the receiver's own
// side keeps its host. It returns "" for a malformed one.
func (b b2bua) addressViaUs(value string, sender *trunk.Trunk, receiver passage) string {
	address, err := sipmsg.ParseAddress(value)
	if err != nil {
		return ""
	}
	uri, _ := sipmsg.ParseURI(address.URI)
	headers := b.translateURIHeaders(uri.Headers, receiver.trunk)
	if !b.isReceivers(uri, sender, receiver) {
		uri = rehost(uri, b.transport.URI(receiver.flow))
	}
	uri.Headers = headers
	out := sipmsg.Address{Display: address.Display, URI: uri.String()}
	if q, ok := address.Params.Get("q"); ok {
		out.Params = out.Params.With("q", q)
	}
	return out.String()
}

// isReceivers reports whether uri is on the receiver's side. On a host that it shares with the sender, the port decides.
func (b b2bua) isReceivers(uri sipmsg.URI, sender *trunk.Trunk, receiver passage) bool {
	addr, _ := uri.AddrPort()
	if addr == receiver.flow.Remote || receiver.trunk.Group.Contains(addr) {
		return true
	}
	onItsHost := addr.Addr() == receiver.flow.Remote.Addr() || receiver.trunk.HasHost(uri)
	return onItsHost && !sender.HasHost(uri) && !b.transport.IsOwn(uri)
}

// rehostAddress is rehost for a From or To, which loses its header parameters.
func rehostAddress(address sipmsg.Address, host sipmsg.URI) sipmsg.Address {
	uri, _ := sipmsg.ParseURI(address.URI) // checked on entry
	host.Params = ""
	return sipmsg.Address{Display: hideAddresses(address.Display), URI: rehost(uri, host).String()}
}

// rehost returns the user of uri at another host. A URI that names no host, or
// the anonymous one (RFC 3323 §4.1.1.3), hides nothing and stays as it is.
func rehost(uri, host sipmsg.URI) sipmsg.URI {
	if uri.Host == "" || strings.EqualFold(uri.Host, "anonymous.invalid") {
		return uri
	}
	host.User, _, _ = strings.Cut(uri.User, ":") // without a password
	for _, name := range numberParams {
		if value, ok := uri.Params.Get(name); ok {
			host.Params = host.Params.With(name, value)
		}
	}
	return host
}
