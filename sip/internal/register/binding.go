package register

import (
	"cmp"
	"strconv"
	"time"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// binding is an address of record and our Contact for it, at one registrar (RFC 3261 §10).
type binding struct {
	trunk *trunk.Trunk
	hop   trunk.Hop
	names
}

// names are the URIs in a REGISTER.
type names struct{ registrar, record, contact sipmsg.URI }

func newBinding(via *transport.Layer, t *trunk.Trunk, h trunk.Hop) *binding {
	registrar := t.Shape.InDomain(h.Locate(sipmsg.URI{}))
	record := sipmsg.URI{Scheme: "sip", Host: registrar.Host}.WithNumber(t.Account.User)
	return &binding{t, h, names{registrar, record, t.Account.Contact(via.URI(h.Flow))}}
}

// suits reports whether t, which is a newer form of the trunk, could have made the binding.
func (b *binding) suits(via *transport.Layer, t *trunk.Trunk) bool {
	for _, h := range t.Registrars(via) {
		if h == b.hop {
			return newBinding(via, t, h).names == b.names
		}
	}
	return false
}

// request returns the REGISTER that makes the binding last for expires, or removes it if that is 0.
func (b *binding) request(callID string, cseq uint32, expires time.Duration) *sipmsg.Message {
	record := sipmsg.Address{URI: b.record.String()}
	req := sipmsg.NewRequest(sipmsg.Register, b.registrar.String(), record.WithTag(sipmsg.NewTag()).String(), record.String(), callID, cseq)
	b.trunk.Shape.Finish(req)
	req.Set("Contact", sipmsg.Address{URI: b.contact.String()}.String())
	req.Set("Expires", strconv.Itoa(int(expires.Seconds())))
	return req
}

// granted returns how long a 2xx says that the binding lasts, which is never
// more than was asked (RFC 3261 §10.2.4). The response lists other devices' too.
func (b *binding) granted(res *sipmsg.Message, asked time.Duration) time.Duration {
	var exact, altered string // a registrar that mends NAT gives our Contact another host
	for _, value := range res.List("Contact") {
		address, _ := sipmsg.ParseAddress(value)
		uri, _ := sipmsg.ParseURI(address.URI)
		expires, _ := address.Params.Get("expires")
		switch account := b.trunk.Account; {
		case account.IsUserOf(uri) && uri.Host == b.contact.Host && uri.Port == b.contact.Port:
			exact = expires
		case account.Marks(uri) && seconds(expires, 0) >= seconds(altered, 0):
			altered = expires // the longest is the newest
		}
	}
	return min(seconds(cmp.Or(exact, altered, res.Get("Expires")), asked), asked)
}

// seconds reads a delta-seconds, or returns otherwise.
func seconds(text string, otherwise time.Duration) time.Duration {
	n, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return otherwise
	}
	return time.Duration(n) * time.Second
}
