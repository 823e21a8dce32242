package trunk

import (
	"cmp"
	"hash/fnv"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// lineParam marks our Contact, for a provider that puts the called number in the place of its user.
const lineParam = "line"

// Account is what the SBC registers as with a trunk's provider.
type Account struct {
	User    string
	Expires time.Duration // to ask for

	line      string
	registrar atomic.Pointer[transport.Addr]
	failed    atomic.Bool
}

// NewAccount returns a trunk's account. Any domain in user is left out.
func NewAccount(trunk, user string, expires time.Duration) *Account {
	user, _, _ = strings.Cut(user, "@")
	// The same after a restart, so that a new registration replaces the old one.
	line := fnv.New32a()
	line.Write([]byte(trunk))
	return &Account{User: user, Expires: expires, line: strconv.FormatUint(uint64(line.Sum32()), 36)}
}

// Contact returns the URI at which the provider is to call us, given ours on the way to it.
func (a *Account) Contact(here sipmsg.URI) sipmsg.URI {
	here = here.WithNumber(a.User)
	here.Params = here.Params.With(lineParam, a.line)
	return here
}

// Marks reports whether uri was made from the account's Contact, whatever has become of its user and host.
func (a *Account) Marks(uri sipmsg.URI) bool {
	line, _ := uri.Params.Get(lineParam)
	return line == a.line
}

// IsUserOf reports whether uri has the account's user.
func (a *Account) IsUserOf(uri sipmsg.URI) bool {
	return uri.Number() == uri.WithNumber(a.User).Number()
}

// IsContact reports whether a Request-URI is the account's Contact. A nil Account has none.
func (a *Account) IsContact(requestURI string) bool {
	if a == nil {
		return false
	}
	uri, _ := sipmsg.ParseURI(requestURI)
	return a.IsUserOf(uri)
}

// SetRegistrar notes the target that holds the registration, or nil for none.
func (a *Account) SetRegistrar(at *transport.Addr) { a.registrar.Store(at) }

// SetFailed notes whether the SBC has tried to register and holds no registration.
func (a *Account) SetFailed(failed bool) { a.failed.Store(failed) }

func (a *Account) hasFailed() bool { return a != nil && a.failed.Load() }

// prefer puts the registrar first, as many providers take calls only where we have registered.
func (a *Account) prefer(targets []transport.Addr) []transport.Addr {
	if a == nil {
		return targets
	}
	if at := a.registrar.Load(); at != nil {
		if i := slices.Index(targets, *at); i > 0 {
			return slices.Insert(slices.Delete(targets, i, i+1), 0, *at)
		}
	}
	return targets
}

// Registrars returns where to try to register, in order. Targets that are down
// come last but do come, since a registration has pauses of its own.
func (t *Trunk) Registrars(via *transport.Layer) []Hop {
	targets := t.Account.prefer(t.Group.Order())
	for _, addr := range t.Group.All() {
		if !slices.Contains(targets, addr) {
			targets = append(targets, addr)
		}
	}
	return t.hopsTo(via, targets)
}

// Dialled returns the Request-URI of a request from t. A provider that calls our
// registered Contact has the called number only in P-Called-Party-ID (RFC 7315 §4.2) or To.
func (t *Trunk) Dialled(req *sipmsg.Message) sipmsg.URI {
	uri, _ := sipmsg.ParseURI(req.URI) // checked on entry
	if t.Account == nil {
		return uri
	}
	called, _ := sipmsg.AddressURI(cmp.Or(req.Get("P-Called-Party-ID"), req.Get("To")))
	if t.Account.IsUserOf(uri) && called.User != "" {
		uri = uri.WithNumber(called.Number())
	}
	uri.Params = uri.Params.Without(lineParam)
	return uri
}

// providerOf returns the trunk whose provider sent req, or else listed, which is the
// trunk that has flow among its sources, or nil. Of several accounts with one
// provider, it is the one that req is addressed to.
func (tb *Table) providerOf(req *sipmsg.Message, flow transport.Flow, listed *Trunk) *Trunk {
	best, bestFit := listed, -1
	for _, t := range tb.registering {
		if !tb.isProviderAt(t, flow.Remote, listed) {
			continue
		}
		if fit := t.Account.fit(req); fit > bestFit || fit == bestFit && t == listed {
			best, bestFit = t, fit
		}
	}
	return best
}

// isProviderAt counts the targets of t as sources, each with its port and without.
// A listed source wins only if it is as specific.
func (tb *Table) isProviderAt(t *Trunk, from netip.AddrPort, listed *Trunk) bool {
	host := netip.PrefixFrom(from.Addr(), from.Addr().BitLen())
	switch {
	case listed != nil && listed.Account != nil && listed.Targets[0] == t.Targets[0]:
		return true // a source can be in one trunk only, so one provider's accounts share theirs
	case tb.sources[Source{host, from.Port()}] != nil:
		return false
	case t.Group.Contains(from):
		return true
	}
	// DNS may have stopped naming the registrar, which goes on sending calls.
	at := t.Account.registrar.Load()
	onHost := t.Group.ContainsHost(from.Addr()) || at != nil && at.AddrPort.Addr() == from.Addr()
	return onHost && !slices.Contains(tb.hosts[host], listed)
}

// fit ranks how surely req is for the account.
func (a *Account) fit(req *sipmsg.Message) int {
	uri, _ := sipmsg.ParseURI(req.URI)
	to, _ := sipmsg.ParseURI(req.To().URI)
	switch {
	case a.Marks(uri):
		return 3
	case a.IsUserOf(uri):
		return 2
	case a.IsUserOf(to):
		return 1
	}
	return 0
}
