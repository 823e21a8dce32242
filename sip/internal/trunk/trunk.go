// Package trunk knows the neighbouring networks: which of them a request is from,
// where its call goes, and how to answer their challenges.
package trunk

import (
	"crypto/tls"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/shape"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/admission"
	"github.com/xrsbc/xrsbc/sip/internal/standing"
	"github.com/xrsbc/xrsbc/sip/internal/target"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// maxTargetsTried bounds the failovers of one request, and so the caller's wait.
const maxTargetsTried = 8

// Trunk is a neighbouring network. sip.Trunk describes the settings, which never change once it is in a [Table].
type Trunk struct {
	Name               string
	Media              mediarelay.Trunk
	Sources            []Source
	Targets            []target.Target
	Probe              time.Duration
	TLS                *tls.Config
	Username, Password string
	ForceRport         bool
	Headers            shape.Names
	Failover           []int
	Demote             standing.Rule
	Shape              shape.Shape
	// Listener is the bound address that requests leave from, or zero for any.
	Listener netip.AddrPort
	// Account is nil unless the SBC registers with the trunk.
	Account *Account
	Quota   *admission.Quota
	// Group has the addresses that Targets stand for, and their health, once the table is installed.
	Group *target.Group
	// Standing says whether the trunk is demoted, from then on too.
	Standing *standing.Standing

	routes        map[string][]Route // by prefix
	longestPrefix int
}

// Absent stands in for a trunk that is no longer configured, until its call has ended.
func Absent(name string) *Trunk {
	return &Trunk{Name: name, Media: mediarelay.Trunk{Name: name}, Group: target.NewGroup(target.Config{}, nil)}
}

// isTarget reports whether the far end of flow is one of t's targets. Ports
// count on UDP only, because a connection comes from any.
func (t *Trunk) isTarget(flow transport.Flow) bool {
	if flow.Protocol.Reliable() {
		return t.Group.ContainsHost(flow.Remote.Addr())
	}
	return t.Group.Contains(flow.Remote)
}

// Hop is a place to send a request to.
type Hop struct {
	Flow transport.Flow
	// Target is zero unless the place is one of a trunk's targets.
	Target transport.Addr
}

// hops returns the targets of t in the order in which to try them.
func (t *Trunk) hops(via *transport.Layer) []Hop {
	return t.hopsTo(via, t.Account.prefer(t.Group.Order()))
}

func (t *Trunk) hopsTo(via *transport.Layer, targets []transport.Addr) []Hop {
	var hops []Hop
	for _, to := range targets {
		if flow, err := t.Flow(via, to); err == nil && len(hops) < maxTargetsTried {
			hops = append(hops, Hop{flow, to})
		}
	}
	return hops
}

// Flow returns the way from the trunk's listener to one of its targets.
func (t *Trunk) Flow(via *transport.Layer, to transport.Addr) (transport.Flow, error) {
	if t.Listener.IsValid() && t.Listener.Addr().Is4() != to.AddrPort.Addr().Is4() {
		return transport.Flow{}, errors.New("the trunk's listener has another IP version")
	}
	return via.FlowFrom(t.Listener, to, t.Media.Address)
}

// Locate returns uri with the hop as its host.
func (h Hop) Locate(uri sipmsg.URI) sipmsg.URI {
	uri.Scheme, uri.Host, uri.Port = "sip", h.Flow.Remote.Addr().WithZone("").String(), h.Flow.Remote.Port()
	if name := h.Target.Name; name != "" && name != uri.Host {
		uri.Host, uri.Port = name, 0
	}
	uri.Params = uri.Params.Without("maddr").Without("transport")
	if h.Flow.Protocol != transport.UDP {
		uri.Params = uri.Params.With("transport", h.Flow.Protocol.String())
	}
	return uri
}

// MayBeAt reports whether a peer of t, heard on flow, can be believed to be on host too.
func (t *Trunk) MayBeAt(host netip.Addr, flow transport.Flow) bool {
	known := flow.Remote.Addr()
	if host == known || t.Group.ContainsHost(host) {
		return true
	}
	// A wide source such as 0.0.0.0/0 also covers addresses that mean another host to us.
	sameScope := host.IsLoopback() && known.IsLoopback() ||
		host.IsGlobalUnicast() && known.IsGlobalUnicast() && host.IsPrivate() == known.IsPrivate()
	return sameScope && slices.ContainsFunc(t.Sources, func(source Source) bool { return source.Prefix.Contains(host) })
}
