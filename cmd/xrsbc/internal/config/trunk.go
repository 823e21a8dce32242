package config

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip"
)

// minProbe keeps a slip of the unit from flooding a peer with OPTIONS.
const minProbe = 100 * time.Millisecond

// buildTrunks returns the trunks in the order of the file.
func (l *loader) buildTrunks(f *file, listeners []sip.Listener) []sip.Trunk {
	policies := l.buildPolicies(f.Policies)
	policyNames := indexNames(policies)
	line := func(name string) int { return l.origins[child("trunks", name)].line }
	order := slices.SortedFunc(maps.Keys(f.Trunks), func(a, b string) int {
		return cmp.Or(cmp.Compare(line(a), line(b)), cmp.Compare(a, b))
	})

	var trunks []sip.Trunk
	owners := map[source]string{}
	for _, name := range order {
		w, key := f.Trunks[name], child("trunks", name)
		usable, named := l.trunkListeners(key+".listener", w.Listener, listeners)
		t := sip.Trunk{
			Name:           name,
			Sources:        l.buildSources(key+".sources", w.Sources, owners),
			Targets:        l.buildTargets(key+".targets", w.Targets, listeners),
			Register:       l.buildRegister(name, w),
			Shaping:        l.buildShaping(key, w),
			ForceRport:     w.ForceRport,
			Failover:       asInts(w.Failover),
			Demote:         l.buildDemote(f, name),
			Probe:          w.Probe,
			Headers:        asStrings(w.Headers),
			Username:       w.Auth.Username,
			Password:       string(w.Auth.Password),
			MaxCalls:       w.Limits.Calls,
			CallsPerSecond: w.Limits.CallsPerSecond,
		}
		if w.TLS != (clientTLS{}) {
			t.TLS = l.buildClientTLS(key+".tls", w.TLS)
		}
		if t.Probe > 0 && t.Probe < minProbe {
			l.fail(key+".probe", "too short; use at least %v, or 0 for no probing", minProbe)
		}
		if (t.Username == "") != (t.Password == "") {
			l.fail(key+".auth", "give both a username and a password")
		}
		policy, _ := l.refer(key+".policy", w.Policy, "policy", policyNames)
		t.Media.Name, t.Media.Policy, t.Media.DistrustReports = name, policies[policy], !w.Media.BelieveReports
		t.Media.Transport = mediarelay.Transport{
			Latch: w.Media.Latch, NAT: w.Media.NAT, SRTP: w.Media.SRTP, ICE: w.Media.ICE, Mux: w.Media.Mux, Feedback: w.Media.Feedback,
		}
		t.Media.Codecs = asStrings(w.Media.Codecs)
		if w.Media.Codecs != nil && len(w.Media.Codecs) == 0 {
			l.fail(key+".media.codecs", "no call could be made with none; list some, as in [PCMA, PCMU], or remove the key to allow all")
		}
		if named {
			t.Listener = usable[0]
			l.checkListenerReaches(key+".listener", t.Targets, usable)
		}
		t.Media.Address, t.Media.Advertise = l.mediaAddress(f, t, usable, named && facesInward(t.Listener, listeners))
		l.checkNAT(key, t, facing(peersOf(t), usable))
		trunks = append(trunks, t)
	}
	return trunks
}

// buildSources notes in owners the key of each source, to find one that two trunks claim.
func (l *loader) buildSources(key string, written []source, owners map[source]string) []sip.Source {
	var sources []sip.Source
	for i, s := range written {
		owner, taken := owners[s]
		switch {
		case !s.Prefix.IsValid(): // already reported
		case !taken:
			owners[s] = item(key, i)
			sources = append(sources, sip.Source(s))
		case parent(owner) != key:
			l.fail(item(key, i), "is the same as %s, so a call could belong to either trunk; remove one, or add ports", l.place(owner))
		}
	}
	return sources
}

func (l *loader) buildTargets(key string, written []target, listeners []sip.Listener) []sip.Target {
	var targets []sip.Target
	for i, w := range written {
		t := sip.Target{
			Transport: w.Address.transport, Host: w.Address.host, Port: w.Address.port,
			Priority: uint16(w.Priority), Weight: uint16(w.Weight),
		}
		if t.Host == "" {
			l.fail(item(key, i), "has no address; add one, as in address: udp://127.0.0.1:5080")
		} else if len(listeners) > 0 && !l.faulty["sip.listen"] {
			l.checkReach(item(key, i), t, listeners)
		}
		targets = append(targets, t)
	}
	return targets
}

// checkReach makes sure that a target can be sent to from a listener, and is not one.
func (l *loader) checkReach(key string, t sip.Target, listeners []sip.Listener) {
	addr, _ := netip.ParseAddr(t.Host) // invalid for a name
	port := cmp.Or(t.Port, usualPort(t.Transport))
	usable, onlyLoopback := false, true
	for _, s := range listeners {
		own := s.Addr.Addr()
		if s.Transport != t.Transport || addr.IsValid() && addr.Is4() != own.Is4() {
			continue
		}
		usable, onlyLoopback = true, onlyLoopback && own.IsLoopback()
		if s.Addr.Port() == port && (own == addr || own.IsUnspecified() && addr.IsLoopback()) {
			l.fail(key, "is the SBC's own listener, so calls would loop; name the next hop, or listen on another port")
		}
	}
	switch {
	case !usable:
		l.fail(key, "no listener has this target's transport and IP version, so replies could not come back; "+
			"add a %s:// address to sip.listen", t.Transport)
	case onlyLoopback && addr.IsValid() && !addr.IsLoopback():
		l.warn(key, "a loopback listener cannot reach another host; put this host's own address in sip.listen or --listen")
	}
}

// peersOf lists the addresses that a trunk is known to use. A host name is an invalid one.
func peersOf(t sip.Trunk) []netip.Addr {
	var peers []netip.Addr
	for _, target := range t.Targets {
		addr, _ := parseAddr(target.Host)
		peers = append(peers, addr)
	}
	for _, s := range t.Sources {
		peers = append(peers, s.Prefix.Addr())
	}
	return peers
}

// mediaAddress picks a trunk's own address, or else the node's, or else that of
// the listener which faces the trunk. Each brings its own advertised address,
// which is not for a trunk that is inside the NAT.
func (l *loader) mediaAddress(f *file, t sip.Trunk, listeners []sip.Listener, inside bool) (addr, advertise netip.Addr) {
	own, key := f.Trunks[t.Name].Media, child("trunks", t.Name)+".media.advertise"
	switch {
	case own.Address.IsValid():
		addr = own.Address
	case f.Media.Address.IsValid():
		addr, advertise = f.Media.Address, f.Media.Advertise
		if at := t.Listener.Addr.Addr(); at == addr || at.IsUnspecified() && at.Is4() == addr.Is4() {
			advertise = cmp.Or(advertise, t.Listener.Advertise)
		}
	default:
		s := facing(peersOf(t), listeners)
		addr, advertise = s.Addr.Addr(), cmp.Or(f.Media.Advertise, s.Advertise)
		if addr.IsUnspecified() && !l.faulty[child("trunks", t.Name)] {
			l.fail("media.address", "SIP listens on every address, and SDP must name one; "+
				"set media.address or --media-address to this host's own")
		}
	}
	if inside {
		advertise = netip.Addr{}
	}
	if own.Advertise.IsValid() {
		advertise = own.Advertise
	} else {
		key = "media.advertise"
	}
	l.checkAdvertise(key, addr, advertise)
	return addr, advertise
}

// facing returns the first listener that is most like a trunk's peers, in IP
// version and in being on loopback or not.
func facing(peers []netip.Addr, listeners []sip.Listener) sip.Listener {
	if len(listeners) == 0 {
		return sip.Listener{Addr: netip.AddrPortFrom(loopback, 0)}
	}
	local := !slices.ContainsFunc(peers, func(a netip.Addr) bool { return !a.IsLoopback() })
	likeness := func(s sip.Listener) (n int) {
		if len(peers) > 0 && peers[0].IsValid() && s.Addr.Addr().Is4() == peers[0].Is4() {
			n += 2
		}
		if s.Addr.Addr().IsLoopback() == local {
			n++
		}
		return n
	}
	s := slices.MaxFunc(listeners, func(a, b sip.Listener) int { return cmp.Compare(likeness(a), likeness(b)) })
	switch own := s.Addr.Addr(); {
	case local && own == netip.IPv4Unspecified():
		return sip.Listener{Addr: netip.AddrPortFrom(loopback, 0)}
	case local && own == netip.IPv6Unspecified():
		return sip.Listener{Addr: netip.AddrPortFrom(netip.IPv6Loopback(), 0)}
	}
	return s
}

// mediaAddresses lists each address that media may use, once.
func mediaAddresses(f *file, trunks []sip.Trunk) []netip.Addr {
	var addrs []netip.Addr
	for _, t := range trunks {
		if !slices.Contains(addrs, t.Media.Address) {
			addrs = append(addrs, t.Media.Address)
		}
	}
	if len(addrs) == 0 {
		addrs = append(addrs, cmp.Or(f.Media.Address, loopback))
	}
	return addrs
}
