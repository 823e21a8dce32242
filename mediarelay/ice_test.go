package mediarelay_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pion/stun/v4"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

const iceFailures = "xrsbc_ice_failures_total"

var iceTrunk = mediarelay.Transport{ICE: mediarelay.ICELite}

// phoneSends has the relay deal with a packet from the phone.
func (c *webCall) phoneSends() {
	must(0, c.phone.SendFast(patience(c.t), 1))
	c.Snapshot()
}

func TestChecksDecideWhereMediaGoes(t *testing.T) {
	t.Parallel()
	for _, side := range []mediarelay.Side{caller, callee} {
		c := newWebCall(t, side, iceTrunk)
		signalled := newWebPeer(t, webPeer{fragment: "peer", priority: 120})
		c.begin(signalled)
		for component, priority := range []int{2130706431, 2130706430} { // RFC 8445 §5.1.2.1
			want := fmt.Sprintf("a=candidate:1 %d UDP %d %s typ host", component+1, priority, strings.Replace(signalled.relay(component).String(), ":", " ", 1))
			if session, media, _ := strings.Cut(signalled.remote, "m="); !strings.Contains(session, "a=ice-lite") || !strings.Contains(media, want) {
				t.Fatalf("want %s in\n%s", want, signalled.remote)
			}
		}
		c.phoneSends()
		signalled.sendRTP()
		signalled.wantNothing(isMedia)
		wantSetup(t, c.media().ICE, "pending", 0, "")
		if got := c.phone.Received().RTP; len(got) > 0 {
			t.Errorf("media passed before a check: %v", got)
		}

		reflexive := newWebPeer(t, webPeer{fragment: "peer", remote: signalled.remote, priority: 110})
		reflexive.check(0, true)
		reflexive.talk(c.phone)
		signalled.check(0, false) // a better pair, which the peer does not choose
		reflexive.hear(c.phone)
		must(c.phone.Wait(patience(t), arrived(signalled.sendRTP())))
		signalled.wantNothing(isMedia)
		signalled.check(0, true)
		signalled.hear(c.phone)

		signalled.check(1, true)
		must(0, c.phone.SendReport(patience(t)))
		signalled.receive(1, isReport)
		wantSetup(t, c.media().ICE, "connected", 0, "")
		for _, finding := range c.Close().Findings {
			if finding.Leg == record.SBC {
				t.Errorf("the SBC is blamed for the wait for a check: %+v", finding)
			}
		}
	}
}

func TestAStrangerIsNotAnsweredAndStartsNothing(t *testing.T) {
	t.Parallel()
	c, p := newWebCall(t, callee, webTrunk), newWebPeer(t, webPeer{fragment: "peer", setup: "active", mux: true})
	c.begin(p)
	stranger := newWebPeer(t, webPeer{fragment: "peer", setup: "active", remote: p.remote})
	stranger.send(0, stranger.request("else", p.attribute("ice-pwd"), true).Raw)
	stranger.send(0, stranger.request(p.attribute("ice-ufrag"), "not the password", true).Raw)
	stranger.send(0, stun.MustBuild(stun.TransactionID, stun.BindingRequest).Raw)
	stranger.send(0, stranger.clientHello())
	stranger.sendRTP()

	p.connect()
	c.awaitKeys()
	p.talk(c.phone)
	stranger.wantNothing(anything)
	wantSetup(t, c.media().ICE, "connected", 2, "wrong password")
	wantSetup(t, c.media().DTLS, "connected", 0, "")
	c.awaitCount(iceFailures, "credentials", 2)
	c.awaitCount("xrsbc_media_dropped_total", "stranger", 5)
}

func TestAPeerThatSendsNoChecksIsServedByItsSDP(t *testing.T) {
	t.Parallel()
	const credentials = "a=ice-ufrag:peer\na=ice-pwd:thepasswordofthewebpeer\n"
	for name, peer := range map[string]webPeer{
		"without ICE":            {},
		"lite":                   {fragment: "peer", more: "a=ice-lite\n"},
		"behind a media relay":   {more: credentials + "a=candidate:1 1 udp 1 127.0.0.9 4000 typ host\n"},
		"lite, and DTLS as well": {fragment: "peer", more: "a=ice-lite\n", setup: "passive", mux: true},
	} {
		t.Run(name, func(t *testing.T) {
			c, p := newWebCall(t, callee, iceTrunk), newWebPeer(t, peer)
			if p.setup != "" {
				c.SetTransport(callee, webTrunk)
			}
			c.begin(p)
			p.fragment = ""
			p.connect()
			c.awaitKeys()
			p.hear(c.phone)
			p.talk(c.phone)
			if c.Tick(45 * time.Second); c.media().ICE != nil {
				t.Errorf("ICE is recorded as %+v", c.media().ICE)
			}
		})
	}
}

func TestAnICERestartMovesTheMediaAndKeepsTheKeys(t *testing.T) {
	t.Parallel()
	c, p := newWebCall(t, caller, webTrunk), newWebPeer(t, webPeer{fragment: "first", setup: "actpass", mux: true, trickle: true})
	c.establish(p)
	old, before := *p, p.remote
	c.peerOffers(p)
	if p.remote != before {
		t.Errorf("the same offer was answered\n%s\nand then\n%s", before, p.remote)
	}

	p.fragment = "second"
	p.move()
	c.peerOffers(p)
	for name, changes := range map[string]bool{"ice-ufrag": true, "ice-pwd": true, "fingerprint": false, "setup": false} {
		if (p.attribute(name) != old.attribute(name)) != changes {
			t.Errorf("%s was %s, and is %s", name, old.attribute(name), p.attribute(name))
		}
	}
	c.crash()
	old.check(0, true)
	old.talk(c.phone) // until the new pair is checked (RFC 8445 §9)
	p.check(0, true)
	c.Snapshot() // which waits for the check to take effect
	if _, err := c.phone.Wait(patience(t), arrived(old.sendRTP())); err != nil {
		t.Fatalf("a packet that left before the nomination was answered: %v", err)
	}
	p.sequence = old.sequence
	p.talk(c.phone)
	p.wantNothing(isDTLS)
	if got := *c.media().Remote; got != p.addr(0).String() {
		t.Errorf("the record has the peer at %s, want %s", got, p.addr(0))
	}
}

// Chromium checks its new pair with the relay's old credentials, and uses it, while its offer is on the way.
func TestMediaMayOvertakeAnICERestart(t *testing.T) {
	t.Parallel()
	c, p := newWebCall(t, caller, iceTrunk), newWebPeer(t, webPeer{fragment: "first", mux: true, trickle: true})
	c.establish(p)
	p.fragment = "second"
	p.move()
	p.check(0, false)
	must(c.phone.Wait(patience(t), arrived(p.sendRTP())))
	c.peerOffers(p)
	p.talk(c.phone)
}

func TestAForkThatLostIsNotHeard(t *testing.T) {
	t.Parallel()
	c := newWebCall(t, callee, iceTrunk)
	winner, loser := newWebPeer(t, webPeer{fragment: "winner"}), newWebPeer(t, webPeer{fragment: "loser"})
	c.offerTo(winner, loser)
	winner.check(0, true)
	loser.check(0, true)
	c.answerFrom(winner)
	c.Connect()
	loser.check(0, true)
	loser.sendRTP()
	c.awaitCount("xrsbc_media_dropped_total", "stranger", 1)
	winner.talk(c.phone)
}

func TestALegWithoutChecksFailsAndTimesOut(t *testing.T) {
	t.Parallel()
	c, p := newWebCall(t, caller, webTrunk), newWebPeer(t, webPeer{fragment: "peer", setup: "actpass", mux: true})
	c.peerOffers(p)
	c.Tick(time.Hour) // A ringing peer may not have had the answer.
	wantSetup(t, c.media().ICE, "pending", 0, "")

	c.Connect()
	c.Tick(31 * time.Second)
	c.crash()
	wantSetup(t, c.media().ICE, "failed", 1, "no connectivity check")
	wantSetup(t, c.media().DTLS, "pending", 0, "")
	p.wantNothing(anything)
	if got := *c.media().Encryption; got != "no keys" || !c.Tick(92*time.Second) {
		t.Errorf("encryption is %q, and the call must time out", got)
	}
}

func TestMediaStopsWhenConsentExpires(t *testing.T) {
	t.Parallel()
	c, p := newWebCall(t, caller, iceTrunk), newWebPeer(t, webPeer{fragment: "peer"})
	c.establish(p)
	c.Tick(31 * time.Second) // It has never asked for consent, so its silence means nothing.
	p.hear(c.phone)

	c.Recheck()
	c.Tick(31 * time.Second)
	c.phoneSends()
	p.wantNothing(isMedia)
	wantSetup(t, c.media().ICE, "failed", 1, "consent expired")
	c.awaitCount(iceFailures, "consent_expired", 1)

	p.check(0, false)
	p.talk(c.phone)
	wantSetup(t, c.media().ICE, "connected", 1, "consent expired")
}
