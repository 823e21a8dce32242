package mediarelay_test

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pion/dtls/v3"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

const handshakes = "xrsbc_dtls_handshakes_total"

// clientHello returns the first datagram of a handshake that goes no further.
func (p *webPeer) clientHello() []byte {
	listener := newWebPeer(p.t, webPeer{})
	conn := must(dtls.DialWithOptions("udp", listener.sockets[0].LocalAddr().(*net.UDPAddr), dtls.WithSRTPProtectionProfiles(p.profile)))
	defer conn.Close()
	go conn.Handshake() //nolint:errcheck // it is never answered
	return listener.receive(0, isDTLS)
}

// exchangeRTCP checks that the peer's report reaches the phone, and that the peer can read XR from the relay.
func (c *webCall) exchangeRTCP(p *webPeer) {
	c.t.Helper()
	component := 1
	if p.mux {
		component = 0
	}
	report := must(rtcp.Marshal([]rtcp.Packet{&rtcp.SenderReport{SSRC: p.ssrc, PacketCount: 77}, rtcp.NewCNAMESourceDescription(p.ssrc, "web")}))
	p.send(component, must(p.seal[component].EncryptRTCP(nil, report, nil)))
	must(c.phone.Wait(patience(c.t), func(r phone.Received) bool {
		return slices.ContainsFunc(r.RTCP, func(got phone.Compound) bool { return bytes.HasPrefix(got.Bytes, report[:28]) })
	}))
	c.Close()
	p.receive(component, func(d []byte) bool {
		return isReport(d) && slices.ContainsFunc(must(rtcp.Unmarshal(must(p.open[component].DecryptRTCP(nil, d, nil)))),
			func(packet rtcp.Packet) bool { _, ok := packet.(*rtcp.ExtendedReport); return ok })
	})
}

func TestDTLSInEachRoleSurvivesACrash(t *testing.T) {
	t.Parallel()
	const gcm128, gcm256, sha80, sha32 = "AEAD_AES_128_GCM", "AEAD_AES_256_GCM", "AES_CM_128_HMAC_SHA1_80", "AES_CM_128_HMAC_SHA1_32"
	profiles := map[string]dtls.SRTPProtectionProfile{sha80: 1, sha32: 2, gcm128: 7, gcm256: 8} // RFC 5764 §4.1.2, RFC 7714 §14.2
	for _, test := range []struct {
		side         mediarelay.Side
		peer         webPeer
		passive      bool
		setup, suite string
	}{
		{caller, webPeer{setup: "actpass", fragment: "peer", mux: true, trickle: true}, false, "active", gcm128},
		{caller, webPeer{setup: "actpass", fragment: "peer"}, true, "passive", sha80},
		{caller, webPeer{setup: "active", mux: true}, false, "passive", gcm256},
		{caller, webPeer{setup: "passive"}, true, "active", sha32},
		{callee, webPeer{setup: "active", fragment: "peer", mux: true}, false, "actpass", sha80},
		{callee, webPeer{setup: "passive", fragment: "peer"}, false, "actpass", gcm128},
		{callee, webPeer{setup: "active"}, false, "actpass", gcm128},
	} {
		t.Run(fmt.Sprintf("%v %s ICE %q mux %v", test.side, test.peer.setup, test.peer.fragment, test.peer.mux), func(t *testing.T) {
			t.Parallel()
			trunk := webTrunk
			trunk.DTLSPassive, test.peer.profile, test.peer.more = test.passive, profiles[test.suite], "a=rtcp-xr:voip-metrics\n"
			c, p := newWebCall(t, test.side, trunk), newWebPeer(t, test.peer)
			c.establish(p)
			if got := p.attribute("setup"); got != test.setup {
				t.Errorf("the relay's role is %q, want %q", got, test.setup)
			}
			c.awaitCount(handshakes, "completed", map[bool]int{true: 1, false: 2}[p.mux])

			c.crash()
			for range 5 {
				p.talk(c.phone)
			}
			p.wantNothing(isDTLS)
			wantSetup(t, c.media().DTLS, "connected", 0, "")
			if got := *c.media().Encryption; got != test.suite {
				t.Errorf("encryption is %s, want %s", got, test.suite)
			}
			c.exchangeRTCP(p)
		})
	}
}

func TestAStandbyLeavesIndexesToTheRelayThatItReplaces(t *testing.T) {
	t.Parallel()
	c, p := newWebCall(t, caller, webTrunk), newWebPeer(t, webPeer{fragment: "peer", setup: "actpass", mux: true})
	c.establish(p)
	before := p.hear(c.phone)
	c.paired = true
	c.crash()
	const usable = 2048 + 30*200 // in 30 s, by docs/internals.md
	if leap := p.hear(c.phone) - before; leap < usable {
		t.Errorf("the sequence numbers leap by %d, want at least %d", leap, usable)
	}
}

func TestAnExchangeMaySpanACrash(t *testing.T) {
	t.Parallel()
	for _, side := range []mediarelay.Side{caller, callee} {
		c, p := newWebCall(t, side, webTrunk), newWebPeer(t, webPeer{fragment: "peer", setup: "active", mux: true, more: "a=mid:0\n"})
		if side == caller {
			must(0, c.phone.SetRemote(must(c.Offer(caller, p.SDP()))))
			c.crash()
			p.remote = string(must(c.Answer(callee, c.phone.SDP())))
		} else {
			c.offerTo(p)
			c.crash()
			c.answerFrom(p)
		}
		c.crash()
		p.connect()
		c.awaitKeys()
		p.talk(c.phone)
	}
}

func TestOnlyNewTermsBringANewHandshake(t *testing.T) {
	t.Parallel()
	c := newWebCall(t, caller, webTrunk)
	p := newWebPeer(t, webPeer{fragment: "peer", setup: "actpass", mux: true, more: "a=tls-id:abc3de65cddef001be82\n"})
	c.establish(p)
	first := *p

	c.crash()
	c.offerTo(p)
	for _, name := range []string{"fingerprint", "tls-id", "ice-ufrag", "ice-pwd"} {
		if p.attribute(name) != first.attribute(name) || p.attribute(name) == "" {
			t.Errorf("%s was %q, and is %q", name, first.attribute(name), p.attribute(name))
		}
	}
	if !strings.Contains(p.remote, " UDP/TLS/RTP/SAVPF ") || !strings.Contains(p.remote, "a=rtcp-mux") {
		t.Errorf("the phone's offer changed the leg:\n%s", p.remote)
	}
	p.setup = "passive"
	c.answerFrom(p)
	p.talk(c.phone)

	refused := newWebPeer(t, webPeer{fragment: "else", setup: "actpass", mux: true})
	c.peerOffers(refused)
	c.Rollback()
	p.talk(c.phone)
	p.wantNothing(isDTLS)

	p.setup, p.more = "actpass", "a=tls-id:dcb3ae65cddef0532d42\n"
	p.sockets[0].forgetHandshakes()
	c.establish(p)
	if p.attribute("tls-id") == first.attribute("tls-id") { // RFC 8842 §5.3
		t.Error("a new association has the old tls-id")
	}
	p.certificate, p.more = refused.certificate, ""
	p.sockets[0].forgetHandshakes()
	c.establish(p)
	c.awaitCount(handshakes, "completed", 2)
}

func TestAPeerThatMovesMayShakeHandsAgainOrNot(t *testing.T) {
	t.Parallel()
	for _, setup := range []string{"active", "passive"} {
		c, p := newWebCall(t, caller, webTrunk), newWebPeer(t, webPeer{setup: setup, mux: true})
		c.establish(p)
		p.move()
		c.peerOffers(p)
		p.talk(c.phone)
		p.connect()
		c.awaitCount(handshakes, "completed", 2)
		p.talk(c.phone)
	}
}

func TestAHandshakeMayOvertakeItsAnswer(t *testing.T) {
	t.Parallel()
	for _, fragment := range []string{"peer", ""} {
		sent, done := make(chan struct{}), make(chan error)
		c := newWebCall(t, callee, webTrunk)
		p := newWebPeer(t, webPeer{fragment: fragment, setup: "active", mux: true, onSend: sync.OnceFunc(func() { close(sent) })})
		c.offerTo(p)
		if fragment != "" {
			p.check(0, true)
		}
		go func() { done <- p.shake(0, time.Hour) }() // so that only the first ClientHello can succeed
		<-sent
		c.Snapshot()
		c.answerFrom(p)
		must(0, <-done)
		c.awaitKeys()
		p.talk(c.phone)
	}
}

func TestWithoutICEOnlyThePeersHostMayShakeHands(t *testing.T) {
	t.Parallel()
	c, p := newWebCall(t, callee, webTrunk), newWebPeer(t, webPeer{setup: "active", mux: true})
	stranger := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(testenv.SpareAddr(), 0))))
	defer stranger.Close()
	c.offerTo(p)
	must(stranger.WriteTo(p.clientHello(), p.relay(0)))
	c.Snapshot()
	c.answerFrom(p)
	must(stranger.WriteTo(p.clientHello(), p.relay(0)))
	c.awaitCount("xrsbc_media_dropped_total", "stranger", 2)
	p.wantNothing(isDTLS)
	p.connect()
	c.awaitKeys()
	p.talk(c.phone)
}

func TestEachForkKeepsItsAssociation(t *testing.T) {
	t.Parallel()
	c := newWebCall(t, callee, webTrunk)
	a, b := newWebPeer(t, webPeer{fragment: "aaaa", setup: "active", mux: true}), newWebPeer(t, webPeer{fragment: "bbbb", setup: "passive", mux: true})
	b.ssrc++
	c.offerTo(a, b)
	for _, fork := range []*webPeer{a, b} {
		c.answerFrom(fork)
		fork.connect()
		c.awaitKeys()
		fork.talk(c.phone)
	}
	a.check(0, true) // A fork that has lost is answered, but takes no media.
	b.hear(c.phone)
	c.answerFrom(a)
	b.check(0, true)
	a.talk(c.phone)
	b.wantNothing(isMedia)
	c.awaitCount(handshakes, "completed", 2)
}

func TestTheCallerKeepsItsAssociationOnAnotherRoute(t *testing.T) {
	t.Parallel()
	c, p := newWebCall(t, caller, webTrunk), newWebPeer(t, webPeer{fragment: "peer", setup: "actpass", mux: true})
	c.peerOffers(p)
	p.connect()
	c.awaitKeys()
	p.talk(c.phone)
	c.Session, c.phone = c.Reroute(c.config.Callee), newPhone(t, phone.MediaConfig{})
	defer c.Close()
	first := p.remote
	c.peerOffers(p)
	p.remote = first
	p.check(0, true)
	p.talk(c.phone)
}

func TestALostLastFlightIsSentAgain(t *testing.T) {
	t.Parallel()
	const changeCipherSpec = 20
	lost := 0
	c := newWebCall(t, callee, webTrunk)
	c.establish(newWebPeer(t, webPeer{setup: "active", mux: true, lose: func(d []byte) bool {
		if d[0] == changeCipherSpec {
			lost++
		}
		return d[0] == changeCipherSpec && lost <= 2
	}}))
}

func TestAFailedHandshakeIsNamedAndGivesNoKeys(t *testing.T) {
	t.Parallel()
	other := newWebPeer(t, webPeer{}).certificate
	for _, test := range []struct {
		setup, result, cause string
		spoil                func(*webPeer)
	}{
		{"active", "wrong_fingerprint", "does not match the fingerprint", func(p *webPeer) { p.certificate = other }},
		{"passive", "wrong_fingerprint", "does not match the fingerprint", func(p *webPeer) { p.certificate = other }},
		{"active", "error", "client verification", func(p *webPeer) { p.sendsNoProof = true }},
		{"active", "error", "SRTP", func(p *webPeer) { p.profile = dtls.SRTP_NULL_HMAC_SHA1_80 }},
	} {
		c, p := newWebCall(t, callee, webTrunk), newWebPeer(t, webPeer{setup: test.setup, mux: true})
		c.begin(p)
		test.spoil(p)
		if err := p.shake(0, time.Hour); err == nil {
			t.Errorf("%+v: the peer finished its handshake", test)
		}
		c.awaitCount(handshakes, test.result, 1)
		wantSetup(t, c.media().DTLS, "failed", 1, test.cause)
		p.receive(0, func(d []byte) bool { return d[0] == alert })
		c.phoneSends()
		p.wantNothing(isMedia)
	}
}

func TestASilentPeersHandshakeTimesOut(t *testing.T) {
	t.Parallel()
	for _, setup := range []string{"active", "passive"} {
		c := newWebCall(t, callee, webTrunk)
		c.begin(newWebPeer(t, webPeer{setup: setup}))
		c.Tick(31 * time.Second)
		wantSetup(t, c.media().DTLS, "failed", 1, "in time")
		c.awaitCount(handshakes, "timeout", 1)
	}
}

func TestWhatEachSettingOffersAndAnswers(t *testing.T) {
	t.Parallel()
	const (
		key         = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:WVNfX19zZW1jdGwgKCkgewkyMjA7fQp9CnVubGVz\n"
		fingerprint = "a=fingerprint:SHA-1 4A:AD:B9:B1:3F:82:18:3B:54:02:12:DF:3E:5D:49:6B:19:E5:7C:AB\na=setup:passive\n"
		ice         = "a=ice-ufrag:peer\na=ice-pwd:thepasswordofthewebpeer\n"
		plain       = "RTP/AVP 0\n"
		secure      = "UDP/TLS/RTP/SAVP 0\n" + fingerprint
		browser     = "UDP/TLS/RTP/SAVPF 0\na=mid:a\na=rtcp-mux\n" + ice + fingerprint
	)
	type transport = mediarelay.Transport
	both := transport{SRTP: mediarelay.SRTPRequire, DTLS: mediarelay.DTLSOffer}
	accepting := transport{DTLS: mediarelay.DTLSOffer, ICE: mediarelay.ICEFollow}
	// summary names the profile, and the attributes that are in question. The peers' own end in "*".
	summary := func(body []byte, err error) string {
		if errors.Is(err, sdpxr.ErrUnusable) {
			return "refused"
		}
		text := strings.NewReplacer("a=fingerprint:SHA-1", "a=fingerprint*", "a=ice-ufrag:peer", "a=ice-ufrag*").Replace(string(must(body, err)))
		words := regexp.MustCompile(`\S*RTP/\S+|crypto|fingerprint\*?|ice-ufrag\*?|mid:\w+|rtcp-mux|BUNDLE \w+`).FindAllString(text, -1)
		slices.Sort(words)
		return strings.Join(slices.Compact(words), " ")
	}
	for _, test := range []struct {
		name                                 string
		near, far                            transport
		offer, wantOffer, answer, wantAnswer string
	}{
		{"nobody asks", transport{}, transport{}, secure, "UDP/TLS/RTP/SAVP fingerprint*", secure, "UDP/TLS/RTP/SAVP fingerprint*"},
		{"ICE alone", iceTrunk, iceTrunk, browser, "UDP/TLS/RTP/SAVPF fingerprint* ice-ufrag mid:a rtcp-mux",
			browser, "BUNDLE a UDP/TLS/RTP/SAVPF fingerprint* ice-ufrag mid:a rtcp-mux"},
		{"from a browser", webTrunk, plainTrunk, browser, "RTP/AVP mid:a rtcp-mux",
			plain, "BUNDLE a UDP/TLS/RTP/SAVPF fingerprint ice-ufrag mid:a rtcp-mux"},
		{"to a browser", plainTrunk, webTrunk, plain, "BUNDLE 0 UDP/TLS/RTP/SAVP fingerprint ice-ufrag mid:0 rtcp-mux", secure, "RTP/AVP"},
		{"DTLS to SDES", webTrunk, transport{}, secure, "RTP/SAVP crypto", "RTP/SAVP 0\n" + key, "UDP/TLS/RTP/SAVP fingerprint"},
		{"both follow", accepting, accepting, browser, "BUNDLE a UDP/TLS/RTP/SAVPF fingerprint ice-ufrag mid:a rtcp-mux",
			browser, "BUNDLE a UDP/TLS/RTP/SAVPF fingerprint ice-ufrag mid:a rtcp-mux"},
		{"nothing to follow", accepting, accepting, plain, "RTP/AVP", plain, "RTP/AVP"},
		{"the answer chooses keys", plainTrunk, both, plain, "RTP/SAVP crypto fingerprint", "RTP/SAVP 0\n" + key, "RTP/AVP"},
		{"the answer chooses DTLS", plainTrunk, both, plain, "RTP/SAVP crypto fingerprint", "RTP/SAVP 0\n" + fingerprint, "RTP/AVP"},
		{"an offer of both", both, plainTrunk, "RTP/SAVP 0\n" + key + fingerprint, "RTP/AVP", plain, "RTP/SAVP fingerprint"},
		{"SDES off", plainTrunk, transport{SRTP: mediarelay.SRTPRequire, NoSDES: true, MID: true}, plain, "RTP/SAVP fingerprint mid:0",
			"RTP/SAVP 0\n" + key, "refused"},
		{"a plain offer", webTrunk, plainTrunk, plain, "refused", "", ""},
		{"an offer of keys", webTrunk, plainTrunk, "RTP/SAVP 0\n" + key, "refused", "", ""},
		{"MD5", webTrunk, plainTrunk, "UDP/TLS/RTP/SAVP 0\na=fingerprint:md5 4A:AD:B9:B1:3F:82:18:3B:54:02:12:DF:3E:5D:49:6B\n", "refused", "", ""},
		{"a plain answer", plainTrunk, transport{SRTP: mediarelay.SRTPDTLS}, plain, "UDP/TLS/RTP/SAVP fingerprint", plain, "refused"},
	} {
		t.Run(test.name, func(t *testing.T) {
			c := newWebCall(t, caller, test.near)
			c.SetTransport(callee, test.far)
			body := func(line string) []byte {
				return fmt.Appendf(nil, "v=0\nc=IN IP4 %s\na=group:BUNDLE a\nm=audio %d %s", loopback, c.phone.Addr().Port(), line)
			}
			if got := summary(c.Offer(caller, body(test.offer))); got != test.wantOffer {
				t.Fatalf("the offer has %q, want %q", got, test.wantOffer)
			} else if got == "refused" {
				return
			}
			if got := summary(c.Answer(callee, body(test.answer))); got != test.wantAnswer {
				t.Errorf("the answer has %q, want %q", got, test.wantAnswer)
			}
		})
	}
}
