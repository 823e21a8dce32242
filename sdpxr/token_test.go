package sdpxr_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/sdpxr"
)

func TestReadAttribute(t *testing.T) {
	const mos = "mos-metric=calg:1/sendonly=P863 mosref=h,calg:4096=G107 mosref=l"
	tests := []struct{ name, lines, want string }{
		{"absent", "", ""},
		{"Linphone", "a=rtcp-xr:rcvr-rtt=all:10000 stat-summary=loss,dup,jitt,TTL voip-metrics",
			"a=rtcp-xr:stat-summary=loss,dup,jitt,TTL voip-metrics rcvr-rtt=all:10000"},
		{"pjsip", "a=rtcp-xr:rcvr-rtt stat-summary voip-metrics", "a=rtcp-xr:rcvr-rtt=all stat-summary voip-metrics"},
		{"Jitsi", "a=rtcp-xr:voip-metrics", "a=rtcp-xr:voip-metrics"},
		{"Webex", "b=RS:0\na=rtcp-xr:rcvr-rtt=all voip-metrics", "a=rtcp-xr:rcvr-rtt=all voip-metrics"},
		{"IMS media server", "a=rtcp-xr", "a=rtcp-xr"},
		{"empty with a colon", "a=rtcp-xr: ", "a=rtcp-xr"},
		{"no colon", "a=rtcp-xr voip-metrics", "a=rtcp-xr:voip-metrics"},
		{"another attribute", "a=rtcp-xrs:voip-metrics", ""},
		{"case and spaces", "a=RTCP-XR:  Recv-RTT=Sender \tSTAT-summary=Loss,hl", "a=rtcp-xr:rcvr-rtt=sender stat-summary=loss,HL"},
		{"several lines", "a=rtcp-xr:stat-summary=loss,TTL rcvr-rtt=sender\na=rtcp-xr\na=rtcp-xr:delay stat-summary=HL,dup rcvr-rtt=all",
			"a=rtcp-xr:stat-summary=loss,TTL,dup rcvr-rtt=sender delay"},
		{"unknown as written", "a=rtcp-xr:Acme=A,b Odd= =x a,b", "a=rtcp-xr:Acme=A,b Odd= =x a,b"},
		{"sizes last", "a=rtcp-xr:pkt-loss-rle=400 conc-sec=50 pkt-dup-rle pkt-rcpt-times=0 delay",
			"a=rtcp-xr:conc-sec=50 pkt-dup-rle delay pkt-loss-rle=400 pkt-rcpt-times=0"},
		{"mosref", "a=rtcp-xr:" + mos + " delay", "a=rtcp-xr:" + mos + " delay"},
		{"delay variation", "a=rtcp-xr:pkt-dly-var,PDV=1,nthr=0.0,ppc=95.5", "a=rtcp-xr:pkt-dly-var,pdv=1,nthr=0.0,ppc=95.5"},
	}
	for _, tt := range tests {
		t.Run(tt.name, func(t *testing.T) {
			if got := audio(t, tt.lines).XR.String(); got != tt.want {
				t.Errorf("got  %q\nwant %q", got, tt.want)
			}
		})
	}
}

func TestMalformedTokenSpoilsOnlyItself(t *testing.T) {
	for _, bad := range []string{
		"rcvr-rtt=some", "rcvr-rtt=all:", "rcvr-rtt=all:-1", "rcvr-rtt=", "pkt-loss-rle=big", "pkt-loss-rle=99999999999",
		"stat-summary=TTL,HL", "stat-summary=loss,", "stat-summary,loss", "voip-metrics=1", "pkt-dly-var,pdv=16",
		"pkt-dly-var,nthr=1.0", "mos-metric=G107 mosref=l", "bell\a", "\xff", strings.Repeat("x", 513),
	} {
		if got := audio(t, "a=rtcp-xr:delay "+bad+" discard-rle").XR.String(); got != "a=rtcp-xr:delay discard-rle" {
			t.Errorf("with %q: got %q", bad, got)
		}
	}
}

func TestTokensAreBounded(t *testing.T) {
	var lines strings.Builder
	for i := range 100 {
		fmt.Fprintf(&lines, "a=rtcp-xr:t%d u%d\n", i, i)
	}
	if got := len(audio(t, lines.String()).XR.Tokens); got != 64 {
		t.Errorf("kept %d tokens, want 64", got)
	}
}

func TestTokenArguments(t *testing.T) {
	tests := []struct {
		text       string
		size       int // -1 for none
		senderOnly bool
	}{
		{"rcvr-rtt", -1, false},
		{"rcvr-rtt=SENDER", -1, true},
		{"rcvr-rtt=sender:80", 80, true},
		{"rcvr-rtt=all:0", 0, false},
		{"post-repair-loss-rle=200", 200, false},
		{"conc-sec=50", -1, false},
		{"x-acme=sender:5", -1, false},
	}
	for _, tt := range tests {
		token := tokens(t, tt.text)[0]
		size, ok := token.Size()
		if !ok {
			size = -1
		}
		if size != tt.size || token.SenderOnly() != tt.senderOnly {
			t.Errorf("%s: size %d, sender only %v", tt.text, size, token.SenderOnly())
		}
	}
}

func TestHasUnknown(t *testing.T) {
	for line, want := range map[string]bool{"a=rtcp-xr": false, "a=rtcp-xr:ecn-sum delay": false, "a=rtcp-xr:delay acme": true} {
		if got := audio(t, line).XR.HasUnknown(); got != want {
			t.Errorf("%s: got %v", line, got)
		}
	}
}

func TestBadTokenSaysWhatIsWrong(t *testing.T) {
	for text, want := range map[string]string{
		"":                    "printable text",
		"voip_metric":         `did you mean "voip-metrics"?`,
		"everything-you-have": "use a registered name",
		"voip-metrics delay":  "list each token on its own",
		"x-one x-two":         "list each token on its own",
		"rcvr-rtt=both":       "=all or =sender",
		"stat-summary=ttl,hl": "TTL or HL, not both",
	} {
		if err := new(sdpxr.Token).UnmarshalText([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want an error with %q", text, err, want)
		}
	}
}

func TestSettingsReadInAnyCase(t *testing.T) {
	var p sdpxr.Policy
	if p.Inject.String() != "missing" || p.Identity.String() != "own" {
		t.Errorf("zero values are %v and %v", p.Inject, p.Identity)
	}
	if err := p.Inject.UnmarshalText([]byte("OFF")); err != nil || p.Inject != sdpxr.InjectOff {
		t.Errorf("got %v, %v", p.Inject, err)
	}
	if err := p.Identity.UnmarshalText([]byte("Peer")); err != nil || p.Identity != sdpxr.IdentityPeer {
		t.Errorf("got %v, %v", p.Identity, err)
	}
	if err := p.Inject.UnmarshalText([]byte("never")); err == nil || !strings.Contains(err.Error(), "missing, always, off") {
		t.Errorf("got %v, want the choices", err)
	}
}
