package sdpxr_test

import (
	"errors"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/sdpxr"
)

// outcome is an agreement between offerer X and answerer Y, as text.
type outcome struct{ ToY, ToX, OwedX, OwedY string }

const xrIs = "a=rtcp-xr:"

func agree(t *testing.T, offer, answer sdpxr.Media, x, y sdpxr.Policy) (*sdpxr.Agreement, outcome) {
	t.Helper()
	o, err := sdpxr.Negotiate(offer, &x, &y)
	if err != nil {
		t.Fatal(err)
	}
	a, err := o.Answer(answer)
	if err != nil {
		t.Fatal(err)
	}
	return a, outcome{o.Forward.String(), a.Forward.String(), join(a.Offerer.Owed), join(a.Answerer.Owed)}
}

func expect(t *testing.T, what string, got, want any) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func TestDirections(t *testing.T) {
	// A relay can make voip-metrics, but not ecn-sum.
	x := sdpxr.Policy{Request: tokens(t, "pkt-dup-rle rcvr-rtt=all")}
	y := sdpxr.Policy{Request: tokens(t, "voip-metrics ecn-sum rcvr-rtt=all")}
	const offered, answered = "delay discard-rle rcvr-rtt=sender", "delay voip-metrics stat-summary"
	for direction, want := range map[string]outcome{
		"sendrecv": {xrIs + offered + " voip-metrics ecn-sum", xrIs + answered + " pkt-dup-rle rcvr-rtt=all", offered, answered},
		"sendonly": {xrIs + offered + " voip-metrics ecn-sum", xrIs + answered + " rcvr-rtt=all", offered, ""},
		"recvonly": {xrIs + offered + " voip-metrics", xrIs + "delay rcvr-rtt=all", "rcvr-rtt=sender", "delay voip-metrics"},
		"inactive": {xrIs + offered, xrIs + answered + " rcvr-rtt=all", "rcvr-rtt=sender", ""},
	} {
		lines := "a=" + direction + "\n" + xrIs + offered + "\n"
		for level, sdp := range map[string]string{
			"media":   head + audioLine + lines,
			"session": head + lines + audioLine,
			"both":    head + "a=inactive\n" + xrIs + "conc-sec\n" + audioLine + lines,
		} {
			_, got := agree(t, parse(t, sdp).Media[0], audio(t, xrIs+answered), x, y)
			expect(t, direction+" at level "+level, got, want)
		}
	}
}

func TestPolicies(t *testing.T) {
	type policy = sdpxr.Policy
	const usual = xrIs + "voip-metrics rcvr-rtt=all"
	voip := tokens(t, "voip-metrics")
	tests := []struct {
		name, offer, answer string
		x, y                policy
		want                outcome
	}{
		{name: "nobody knows XR"},
		{"default", "", "", sdpxr.DefaultPolicy(), sdpxr.DefaultPolicy(), outcome{ToY: usual, ToX: usual}},
		{"an empty offer is answered in kind", "a=rtcp-xr", "", policy{}, policy{}, outcome{ToY: "a=rtcp-xr", ToX: "a=rtcp-xr"}},
		{"an empty answer is passed on", "", "a=rtcp-xr", policy{}, policy{}, outcome{ToX: "a=rtcp-xr"}},
		{"own trunk denies", xrIs + "voip-metrics", "", policy{Deny: voip}, policy{}, outcome{ToY: "a=rtcp-xr", ToX: "a=rtcp-xr"}},
		{"far trunk denies, still owed", xrIs + "voip-metrics", "", policy{}, policy{Deny: voip},
			outcome{"a=rtcp-xr", "a=rtcp-xr", "voip-metrics", ""}},
		{"allow", xrIs + "voip-metrics delay acme", xrIs + "delay", policy{Allow: voip}, policy{},
			outcome{xrIs + "voip-metrics", "a=rtcp-xr", "voip-metrics", "delay"}},
		{"allow nothing", xrIs + "delay", "", policy{Allow: tokens(t, "")}, policy{}, outcome{ToY: "a=rtcp-xr", ToX: "a=rtcp-xr"}},
		{"deny wins", "", "", policy{Allow: voip, Deny: voip, Request: voip, Require: voip, Unsolicited: voip}, policy{}, outcome{}},
		{"deny a vendor's token", xrIs + "X-Acme=1 delay", "", policy{Deny: tokens(t, "x-acme")}, policy{},
			outcome{xrIs + "delay", "a=rtcp-xr", "delay", ""}},
		{"request survives the far trunk", xrIs + "rcvr-rtt=sender", "", policy{Deny: tokens(t, "rcvr-rtt")}, sdpxr.DefaultPolicy(),
			outcome{ToY: usual, ToX: "a=rtcp-xr"}},
		{"arguments stand, flags unite", xrIs + "pkt-loss-rle=100 stat-summary=loss,HL", "",
			policy{}, policy{Request: tokens(t, "pkt-loss-rle=400 stat-summary=TTL,jitt,loss")},
			outcome{xrIs + "stat-summary=loss,HL,jitt pkt-loss-rle=100", "a=rtcp-xr", "pkt-loss-rle=100 stat-summary=loss,HL", ""}},
		{"a bare stat-summary is not narrowed", xrIs + "stat-summary", xrIs + "stat-summary=loss",
			policy{Request: tokens(t, "stat-summary")}, policy{Request: tokens(t, "stat-summary=loss")},
			outcome{xrIs + "stat-summary", xrIs + "stat-summary", "stat-summary", "stat-summary=loss"}},
		{"no answers promised without injection", "", "", policy{}, policy{Request: sdpxr.DefaultPolicy().Request, Inject: sdpxr.InjectOff},
			outcome{ToY: xrIs + "voip-metrics"}},
		{"unsolicited needs no attribute", "", "a=rtcp-xr", policy{Unsolicited: voip}, policy{Unsolicited: voip},
			outcome{ToX: "a=rtcp-xr", OwedX: "voip-metrics"}},
		{"unsolicited needs a sender", "a=recvonly", "", policy{Unsolicited: voip}, policy{Unsolicited: voip}, outcome{OwedY: "voip-metrics"}},
		{"nothing promised without injection", "a=recvonly", "", policy{}, policy{Request: voip, Inject: sdpxr.InjectOff}, outcome{}},
		{"hold by address is sendonly", "c=IN IP4 0.0.0.0", xrIs + "delay", policy{}, policy{}, outcome{ToX: xrIs + "delay"}},
	}
	for _, tt := range tests {
		_, got := agree(t, audio(t, tt.offer), audio(t, tt.answer), tt.x, tt.y)
		expect(t, tt.name, got, tt.want)
	}
}

func TestTerms(t *testing.T) {
	offer := audio(t, xrIs+"voip-metrics ecn-sum delay discard-rle rcvr-rtt=sender:80")
	x := sdpxr.Policy{Deny: tokens(t, "delay"), Allow: tokens(t, "voip-metrics ecn-sum rcvr-rtt")}
	y := sdpxr.Policy{Deny: tokens(t, "ecn-sum"), Inject: sdpxr.InjectOff, Unsolicited: tokens(t, "rcvr-rtt")}
	a, _ := agree(t, offer, audio(t), x, y)
	expect(t, "offerer", a.Offerer, sdpxr.Terms{
		Listed:     offer.XR,
		Requested:  offer.XR.Tokens,
		Owed:       tokens(t, "voip-metrics ecn-sum rcvr-rtt=sender:80"),
		Injectable: tokens(t, "voip-metrics rcvr-rtt=sender:80"),
		Stripped:   []string{"ecn-sum", "delay", "discard-rle"},
		Violations: []sdpxr.Violation{{Token: "delay", Rule: "deny", Enforced: true}, {Token: "discard-rle", Rule: "allow", Enforced: true}},
	})
	expect(t, "answerer", a.Answerer, sdpxr.Terms{Owed: tokens(t, "rcvr-rtt")})
	if token, ok := a.Offerer.RoundTrip(); !ok || token.Args != "sender:80" {
		t.Errorf("offerer's round trip: %v, %v", token, ok)
	}
	if _, ok := a.Answerer.RoundTrip(); ok {
		t.Error("the answerer never undertook to answer block 4")
	}
}

func TestRequire(t *testing.T) {
	strict, open := &sdpxr.Policy{Require: tokens(t, "voip-metrics delay rcvr-rtt=all")}, &sdpxr.Policy{}
	lacking := audio(t, xrIs+"rcvr-rtt=sender")
	check := func(terms sdpxr.Terms, err error) {
		t.Helper()
		missing, _ := errors.AsType[*sdpxr.MissingError](err)
		expect(t, "error", missing, &sdpxr.MissingError{Tokens: []string{"voip-metrics", "delay"}})
		expect(t, "violations", terms.Violations, []sdpxr.Violation{
			{Token: "voip-metrics", Rule: "require", Enforced: true}, {Token: "delay", Rule: "require", Enforced: true},
		})
	}
	o, err := sdpxr.Negotiate(lacking, strict, open)
	check(o.Offerer, err)

	if o, err = sdpxr.Negotiate(lacking, open, strict); err != nil {
		t.Fatal(err)
	}
	a, err := o.Answer(lacking)
	check(a.Answerer, err)
	if _, err := o.Answer(audio(t, xrIs+"delay rcvr-rtt voip-metrics")); err != nil {
		t.Errorf("a second fork with every token: %v", err)
	}
}

func TestMonitorOnlyRecords(t *testing.T) {
	x := sdpxr.Policy{Monitor: true, Deny: tokens(t, "delay"), Allow: tokens(t, "voip-metrics"), Require: tokens(t, "voip-metrics")}
	a, got := agree(t, audio(t, xrIs+"delay acme"), audio(t, xrIs+"delay"), x, sdpxr.Policy{})
	expect(t, "outcome", got, outcome{xrIs + "delay acme", xrIs + "delay", "delay acme", "delay"})
	expect(t, "violations", a.Offerer.Violations, []sdpxr.Violation{
		{Token: "delay", Rule: "deny"}, {Token: "acme", Rule: "allow"}, {Token: "voip-metrics", Rule: "require"},
	})
}

func TestOnlyEnabledRTPLinesNegotiate(t *testing.T) {
	p := sdpxr.DefaultPolicy()
	p.Require = tokens(t, "delay")
	b := parse(t, head+"m=image 4002 udptl t38\nm=video 0 RTP/AVP 31\nm=audio 9 TCP/RTP/AVP 0\n")
	for _, m := range b.Media {
		_, got := agree(t, m, audio(t, xrIs+"delay"), p, p)
		expect(t, m.Kind, got, outcome{})
	}
	_, got := agree(t, audio(t, xrIs+"delay"), b.Media[1], p, p)
	expect(t, "refused line", got, outcome{ToY: xrIs + "delay voip-metrics rcvr-rtt=all"})
}

func TestEncryptedLineIsOnlyFiltered(t *testing.T) {
	p := sdpxr.DefaultPolicy()
	p.Deny = tokens(t, "delay")
	m := parse(t, head+"m=audio 4000 RTP/SAVP 0\n"+xrIs+"delay stat-summary").Media[0]
	a, got := agree(t, m, m, p, p)
	expect(t, "outcome", got, outcome{xrIs + "stat-summary", xrIs + "stat-summary", "stat-summary", "stat-summary"})
	expect(t, "injectable", join(a.Offerer.Injectable)+join(a.Answerer.Injectable), "")
}
