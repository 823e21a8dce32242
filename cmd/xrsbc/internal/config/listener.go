package config

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/sip"
)

// advertised is what a listener tells peers in the place of its address. At most one field is set.
type advertised struct {
	addr netip.Addr
	name string
}

func (a *advertised) UnmarshalText(text []byte) error {
	if addr, ok := parseAddr(string(text)); ok && !addr.IsUnspecified() {
		*a = advertised{addr: addr}
	} else if name := strings.ToLower(string(text)); hostName.MatchString(name) {
		*a = advertised{name: strings.TrimSuffix(name, ".")}
	} else {
		return errors.New("not one host's IP address or name; write one with no port, as in 198.51.100.10 or sbc.example.net")
	}
	return nil
}

// trunkListeners returns the listeners that a trunk may use: all, unless it names one.
// Then that comes first, followed by any on the same address and port with another transport.
func (l *loader) trunkListeners(key string, want listenAddress, all []sip.Listener) (usable []sip.Listener, named bool) {
	if !want.addr.IsValid() || l.faulty["sip.listen"] {
		return all, false
	}
	i := slices.IndexFunc(all, func(s sip.Listener) bool { return s.Transport == want.transport && s.Addr == want.addr })
	if i < 0 {
		choices := map[string]bool{}
		for _, s := range all {
			choices[fmt.Sprintf("%s://%s", s.Transport, s.Addr)] = true
		}
		l.fail(key, "is not in sip.listen; %s", suggest(fmt.Sprintf("%s://%s", want.transport, want.addr), choices))
		return all, false
	}
	usable = []sip.Listener{all[i]}
	for _, s := range all {
		if s.Addr == want.addr && s.Transport != want.transport {
			usable = append(usable, s)
		}
	}
	return usable, true
}

// checkListenerReaches makes sure that the listeners which a trunk has chosen suit all its targets.
func (l *loader) checkListenerReaches(key string, targets []sip.Target, chosen []sip.Listener) {
	for _, t := range targets {
		addr, _ := netip.ParseAddr(t.Host) // invalid for a name
		suits := func(s sip.Listener) bool {
			return s.Transport == t.Transport && (!addr.IsValid() || addr.Is4() == s.Addr.Addr().Is4())
		}
		if t.Host != "" && !slices.ContainsFunc(chosen, suits) {
			l.fail(key, "cannot reach the target %s://%s; name a listener of that transport and IP version", t.Transport, t.Host)
		}
	}
}

// facesInward reports whether s is the private one of two listeners on an address behind 1:1 NAT.
func facesInward(s sip.Listener, all []sip.Listener) bool {
	advertises := func(s sip.Listener) bool { return s.Advertise.IsValid() || s.AdvertiseName != "" }
	return !advertises(s) && slices.ContainsFunc(all, func(other sip.Listener) bool { return other.Addr.Addr() == s.Addr.Addr() && advertises(other) })
}

// checkNAT warns of a trunk that would evidently be told an address from the other side of a NAT.
// s is the listener that faces it.
func (l *loader) checkNAT(key string, t sip.Trunk, s sip.Listener) {
	peers := peersOf(t)
	inside := !slices.ContainsFunc(peers, func(a netip.Addr) bool { return !a.IsPrivate() })
	switch {
	case len(peers) == 0 || !t.Media.Address.IsPrivate():
	case inside && s.Advertise.IsValid() && !s.Advertise.IsPrivate() && !l.given(key+".listener"):
		l.warn(key, "its peers are private, but will be told the public address %s; "+
			"add a listener on another port with no advertise, and name it in %s.listener", s.Advertise, key)
	case !inside && s.AdvertiseName != "" && !t.Media.Advertise.IsValid():
		l.warn(key, "its listener advertises a name, but its SDP will have the private address %s; "+
			"behind NAT, set media.advertise to the public one", t.Media.Address)
	}
}
