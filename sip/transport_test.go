package sip

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// useTransports puts peers of those transports in the trunks, with mutual TLS.
func (r *rig) useTransports(west, east Transport) {
	ca := testenv.NewAuthority(r.t)
	r.config.TLS = ca.Config(r.host.String())
	r.access.TLS, r.core.TLS = r.config.TLS, r.config.TLS
	peerOn := func(transport Transport) *peer {
		host := newHost().String()
		return newPeer(r.t, transport, host, ca.Config(host))
	}
	r.use(peerOn(west), peerOn(east))
}

// exercise runs a call with a request each way.
func (r *rig) exercise(a, b *party) {
	r.t.Helper()
	connect(a, b)
	if routes := len(b.routes); r.config.Mode == Proxy {
		equal(r.t, "recording the route twice", routes == 2, a.server != b.server || a.transport != b.transport)
	}
	b.reoffer(a, "INVITE", b.sdp(), a.sdp())
	rec := r.finish(a, b)
	equal(r.t, "transports", rec.Legs[0].Signalling.Transport+rec.Legs[1].Signalling.Transport, a.transport.String()+b.transport.String())
}

func TestTransportPairings(t *testing.T) {
	t.Parallel()
	for _, west := range []Transport{UDP, TCP, TLS} {
		for _, east := range []Transport{UDP, TCP, TLS} {
			t.Run(fmt.Sprint(west, " to ", east), func(t *testing.T) {
				bothModes(t, func(_ *testing.T, r *rig) {
					r.useTransports(west, east)
					r.exercise(r.start())
				})
			})
		}
	}
}

func TestIPVersions(t *testing.T) {
	t.Parallel()
	probe, err := net.ListenPacket("udp6", "[::1]:0")
	if err != nil {
		testenv.Missing(t, "an IPv6 loopback address")
	}
	probe.Close()
	for name, isV6 := range map[string][2]bool{"6 to 6": {true, true}, "4 to 6": {false, true}, "6 to 4": {true, false}} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				r.media.Addresses = append(r.media.Addresses, netip.IPv6Loopback())
				peers := [2]*peer{r.west, r.east}
				for i, trunk := range []*Trunk{r.access, r.core} {
					if isV6[i] {
						peers[i], trunk.Media.Address = newPeer(t, UDP, "::1", nil), netip.IPv6Loopback()
					}
				}
				r.use(peers[0], peers[1])
				r.exercise(r.start())
			})
		})
	}
}

func TestUntrustedTargetIsNotSentTo(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		r.useTransports(UDP, TLS)
		r.core.TLS = &tls.Config{RootCAs: testenv.NewAuthority(t).Roots, Certificates: r.config.TLS.Certificates}
		a, b := r.start()
		a.refused(a.request("INVITE", a.sdp()), 503)
		r.ended("rejected by sbc, 503")
		equal(t, "what the target received", b.transcript(), "")
	})
}

func TestStrangersConnectionIsClosed(t *testing.T) {
	r := newRig(t, B2BUA)
	r.useTransports(TCP, UDP)
	a, _ := r.start()
	expectTurnedOut(newPeer(t, TCP, newHost().String(), nil), a.server)
}

func TestConnectionLimit(t *testing.T) {
	r := newRig(t, B2BUA)
	r.useTransports(TCP, UDP)
	r.config.Limits.Connections = 1
	a, b := r.start()
	connect(a, b)
	expectTurnedOut(a.peer, a.server)
	r.finish(a, b)
}

// expectTurnedOut checks that a new connection from p is closed.
func expectTurnedOut(p *peer, server netip.AddrPort) {
	t := p.t
	t.Helper()
	conn, err := p.dial(server)
	must(t, err)
	defer conn.Close()
	must(t, conn.SetReadDeadline(time.Now().Add(patience)))
	_, err = conn.Read(make([]byte, 1))
	equal(t, "the first read's error", err, io.EOF)
}

func (r *rig) dropConnections(a, b *party) {
	a.disconnect()
	b.disconnect()
	testenv.Eventually(r.t, "the server to notice", func() bool { return r.metric("xrsbc_sip_connections", "") == 0 })
}

func TestCallOutlivesItsConnections(t *testing.T) {
	bothModes(t, func(_ *testing.T, r *rig) {
		r.useTransports(TCP, TLS)
		a, b := r.start()
		connect(a, b)
		for _, pair := range [][2]*party{{a, b}, {b, a}} {
			p, other := pair[0], pair[1]
			r.dropConnections(p, other)
			p.reoffer(other, "INVITE", p.sdp(), other.sdp())
		}
		r.finish(a, b)
	})
}

func TestSlowPeerStallsNoOtherCall(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		// This target's handshake never ends.
		r.useTransports(UDP, TLS)
		stuck, err := net.ListenTCP("tcp", &net.TCPAddr{IP: newHost().AsSlice()})
		must(t, err)
		defer stuck.Close()
		at := stuck.Addr().(*net.TCPAddr).AddrPort()
		r.config.Trunks = append(r.config.Trunks, Trunk{Name: "stuck", Targets: []Target{{Transport: TLS, Host: at.Addr().String(), Port: at.Port()}}})
		r.config.Routes = append(r.config.Routes, Route{From: "access", To: "stuck", Prefix: "9"})
		a, b := r.start()
		waiting := r.caller(r.west, "9")
		sent := waiting.request("INVITE", waiting.sdp())
		conn, err := stuck.Accept()
		must(t, err)
		r.exercise(a, b)
		conn.Close()
		waiting.refused(sent, 503)
		r.ended("rejected by sbc, 503")
	})
}

func TestLargeMessagesOverUDP(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		padding := "a=x:" + strings.Repeat("y", 4000)
		_, invite := ring(a, b, a.sdp(padding))
		contains(t, invite.body, padding)
		contains(t, pickUp(a, b, invite, b.sdp(padding)).body, padding)
		r.finish(a, b)
	})
}

func TestSignallingBehindNAT(t *testing.T) {
	t.Parallel()
	for name, rport := range map[string]string{"rport": ";rport", "forced": ""} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				r.access.ForceRport = rport == ""
				a, b := r.start()
				inside := r.newPeer()
				_, invite := ring(a, b, a.sdp(),
					fmt.Sprint("Via: SIP/2.0/UDP ", inside.addr, ";branch=z9hG4bK1", rport), fmt.Sprintf("Contact: <sip:%s>", inside.addr))
				via := pickUp(a, b, invite, b.sdp()).get("Via")
				contains(t, via, "received="+a.addr.Addr().String())
				equal(t, "having rport", strings.Contains(via, fmt.Sprint("rport=", a.addr.Port())), rport != "")
				talk(a.endpoint, b.endpoint)
				b.hangUp(a)
				r.ended("bye by callee, 200")
				equal(t, "what went to the inside address", inside.transcript(), "")
			})
		})
	}
}

func TestAdvertisedSignallingAddress(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		outside := newHost()
		r.config.Listen[0].Advertise = outside
		a, b := r.start()
		invite, _ := connect(a, b)
		advertised := netip.AddrPortFrom(outside, a.server.Port()).String()
		contains(t, invite.all("Via")[0], advertised)
		contains(t, invite.get("Contact")+invite.get("Record-Route"), advertised)
		r.finish(a, b)
	})
}

func TestSourcePortsOnConnections(t *testing.T) {
	r := newRig(t, B2BUA)
	r.useTransports(TCP, UDP)
	neighbour := newPeer(t, TCP, r.west.addr.Addr().String(), nil)
	alone := newPeer(t, TCP, newHost().String(), nil)
	r.access.Sources[0].Port = r.west.addr.Port()
	for name, source := range map[string]Source{"neighbour": {hostOf(neighbour).Prefix, neighbour.addr.Port()}, "alone": {hostOf(alone).Prefix, 5060}} {
		r.config.Trunks = append(r.config.Trunks, Trunk{Name: name, Sources: []Source{source}})
		r.config.Routes = append(r.config.Routes, Route{From: name, To: "core"})
	}
	r.start()
	for name, p := range map[string]*peer{"access": r.west, "neighbour": neighbour, "alone": alone} {
		a, b := r.caller(p, "1"), r.party(r.east)
		connect(a, b)
		equal(t, "the trunk", r.finish(a, b).Legs[0].Trunk, name)
	}
}
