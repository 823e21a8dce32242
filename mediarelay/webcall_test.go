package mediarelay_test

import (
	"encoding/json"
	"net/netip"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

var (
	webTrunk   = mediarelay.Transport{ICE: mediarelay.ICELite, SRTP: mediarelay.SRTPDTLS}
	plainTrunk = mediarelay.Transport{SRTP: mediarelay.SRTPRefuse, Feedback: mediarelay.PreferenceRefuse}
)

// A webCall is between a web peer, on one side, and a plain phone.
type webCall struct {
	*mediarelay.Session
	t     *testing.T
	side  mediarelay.Side
	phone *phone.Media
	// address is the relay's alone, so that no other test takes its ports during a crash.
	address netip.Addr
	relay   *mediarelay.Relay
	config  mediarelay.SessionConfig
	metrics *prometheus.Registry
	paired  bool
}

func newWebCall(t *testing.T, side mediarelay.Side, transport mediarelay.Transport) *webCall {
	c := &webCall{t: t, side: side, phone: newPhone(t, phone.MediaConfig{}), address: testenv.SpareAddr()}
	var trunks [2]*mediarelay.Trunk
	trunks[side] = &mediarelay.Trunk{Name: "web", Policy: sdpxr.DefaultPolicy(), Transport: transport}
	trunks[side.Other()] = &mediarelay.Trunk{Name: "core", Policy: sdpxr.DefaultPolicy(), Transport: plainTrunk}
	c.config = mediarelay.SessionConfig{Caller: trunks[caller], Callee: trunks[callee]}
	c.relay = c.newRelay()
	c.Session = newSession(t, c.relay, c.config)
	c.SetSignalling(side, loopback)
	return c
}

func (c *webCall) newRelay() *mediarelay.Relay {
	c.metrics = prometheus.NewRegistry()
	relay := must(mediarelay.New(mediarelay.Config{Addresses: []netip.Addr{c.address}, Forwarder: mediarelay.ForwarderUserspace, Metrics: c.metrics, Paired: c.paired}))
	c.t.Cleanup(func() { _ = relay.Close() })
	return relay
}

// peerOffers runs an exchange from the web peer.
func (c *webCall) peerOffers(p *webPeer) {
	must(0, c.phone.SetRemote(must(c.Offer(c.side, p.SDP()))))
	p.remote = string(must(c.Answer(c.side.Other(), c.phone.SDP())))
}

// offerTo gives web peers the phone's offer, and answerFrom takes one's answer.
func (c *webCall) offerTo(forks ...*webPeer) {
	offer := must(c.Offer(c.side.Other(), c.phone.SDP()))
	for _, p := range forks {
		p.remote = string(offer)
	}
}

func (c *webCall) answerFrom(p *webPeer) { must(0, c.phone.SetRemote(must(c.Answer(c.side, p.SDP())))) }

// begin runs the first exchange.
func (c *webCall) begin(p *webPeer) {
	if c.side == caller {
		c.peerOffers(p)
	} else {
		c.offerTo(p)
		c.answerFrom(p)
	}
	c.Connect()
}

// establish begins the call, and checks that it has audio.
func (c *webCall) establish(p *webPeer) {
	c.t.Helper()
	c.begin(p)
	p.connect()
	c.awaitKeys()
	p.talk(c.phone)
}

func (c *webCall) media() record.Media { return c.Snapshot().Legs[c.side].Media[0] }

// awaitKeys waits for the relay to finish a handshake that the peer has finished.
func (c *webCall) awaitKeys() {
	c.t.Helper()
	testenv.Eventually(c.t, "keys", func() bool { m := c.media(); return m.DTLS == nil || m.DTLS.State == "connected" })
}

// crash goes on with the call in another relay.
func (c *webCall) crash() {
	state := c.AppendState(nil)
	must(0, c.relay.Suspend())
	c.Close()
	c.relay = c.newRelay()
	c.Session = must(c.relay.Restore(state, c.config))
	restored := c.Session
	restored.AppendState(nil) // as Restore asks
	c.t.Cleanup(func() { restored.Close() })
}

// count returns the value of a counter's series that has a label.
func (c *webCall) count(name, label string) int {
	for _, family := range must(c.metrics.Gather()) {
		for _, series := range family.GetMetric() {
			if family.GetName() == name && series.GetLabel()[0].GetValue() == label {
				return int(series.GetCounter().GetValue())
			}
		}
	}
	c.t.Fatalf("there is no %s with %s", name, label)
	return 0
}

func (c *webCall) awaitCount(name, label string, want int) {
	c.t.Helper()
	testenv.Eventually(c.t, name+" to count "+label, func() bool { return c.count(name, label) >= want })
	if got := c.count(name, label); got != want {
		c.t.Errorf("%s counts %d as %s, want %d", name, got, label, want)
	}
}

func wantSetup(t *testing.T, got *record.Setup, state string, failures int64, cause string) {
	t.Helper()
	if got == nil || got.State != state || got.Failures != failures || (got.Cause == nil) != (cause == "") ||
		cause != "" && !strings.Contains(*got.Cause, cause) {
		t.Errorf("the record has %s, want %s with %d failures, and %q", must(json.Marshal(got)), state, failures, cause)
	}
}
