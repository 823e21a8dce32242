package ng

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

func script(text string) dict { return kamailio6Keys(text) }

// edited returns a body with pairs of texts replaced.
func edited(d dict, pairs ...string) dict {
	return dict{"sdp": strings.NewReplacer(pairs...).Replace(d["sdp"].(string))}
}

func wantMatch(t *testing.T, reply dict, pattern string) {
	t.Helper()
	if sdp, _ := reply["sdp"].(string); !regexp.MustCompile("(?s)" + pattern).MatchString(strings.ReplaceAll(sdp, "\r", "")) {
		t.Errorf("want %q in %v", pattern, reply)
	}
}

func TestEveryFormOfAFlagIsRead(t *testing.T) {
	want := fields{
		"flags": {"RTP/AVP"}, "ice": {"remove"}, "direction": {"internal", "pub"}, "from-uri": {"sip:a@[::1]"},
		"codec":    {"offer-PCMA", "offer-PCMU", "strip-all"},
		"sdp-attr": {"audio-add-ptime:20", "audio-substitute-a>b", "audio-substitute-c>d"},
	}
	for _, form := range []dict{
		script(" RTP/AVP ICE=remove  internal direction=pub via-branch=auto from-uri=sip:a@[::1] codec=[offer=[PCMA PCMU] strip=all]\n" +
			"sdp-attr=[audio=[add=[ptime:20] substitute=[[a b] [c d]] ]]"),
		{
			"flags": list{"RTP/AVP", "ICE=remove"}, "direction": list{"internal", "pub"}, "from uri": "sip:a@[::1]",
			"codec":    dict{"offer": list{"PCMA", "PCMU"}, "strip": list{"all"}},
			"SDP attr": dict{"audio": dict{"add": list{"ptime:20"}, "substitute": list{list{"a", "b"}, list{"c", "d"}}}},
		},
	} {
		if diff := cmp.Diff(want, fieldsOf(form)); diff != "" {
			t.Errorf("%v:\n%s", form, diff)
		}
	}
}

// The expected results are those of rtpengine's manual, where the release that the tests run lacks the flag.
func TestFlagsEditTheSDP(t *testing.T) {
	t.Parallel()
	rich := body("RTP/AVP", "a=rtcp:10", "a=extmap:1 urn:x", "a=ptime:20", "a=foo:bar baz", "a=foobar", "m=video 11 RTP/AVP 31", "a=foo")
	held := edited(body("RTP/AVP", "a=sendrecv"), "c=IN IP4 127.0.0.1", "c=IN IP4 0.0.0.0")
	r := standard(t)
	for _, tt := range []struct {
		flags, offer  dict
		words, orders string
	}{
		{script("sdp-attr-remove-audio-foo sdp-attr-add-none-tool:a..b--c"), rich, "!foo: foobar", "a=tool:a b=c\nm=audio.*m=video.*a=foo\n"},
		{script("sdp-attr-substitute-audio-ptime>ptime:40 sdp-attr-add-audio-foobar"), rich, "!ptime:20", "ptime:40\na=foo:bar baz\na=foobar\na=rtcp-xr[^\n]*\nm=video"},
		{dict{"sdp-attr": dict{"video": dict{"remove": list{"foo"}, "add": list{"x:1 2"}}}}, rich, "foo:bar", "m=video[^\n]*\na=rtcp-xr[^\n]*\na=x:1 2\n$"},
		{script("no-rtcp-attribute strip-extmap"), rich, "!a=rtcp: !extmap rtcp-xr", ""},
		{script("media-address=127.0.0.7"), rich, "", "o=[^\n]* 127.0.0.7\n.*c=IN IP4 127.0.0.7\n"},
		{nil, held, "0.0.0.0", ""},
		{script("replace-zero-address"), held, "!0.0.0.0 !sendrecv sendonly", "c=IN IP4 " + local.String()},
		{script("codec-strip=all codec-except=PCMU allow-no-codec-media"), rich, "", "m=audio [1-9].*m=video 0 "},
		{script("RTP/SAVP SDES-no-AES_CM_128_HMAC_SHA1_32 SDES-no-AEAD_AES_256_GCM"), plain, "!SHA1_32 !256_GCM 128_GCM", ""},
		{script("RTP/SAVP SDES-only-AEAD_AES_256_GCM SDES-no-AEAD_AES_256_GCM"), plain, "256_GCM !SHA1 !128_GCM", ""},
		{script("RTP/SAVP SDES-order:AES_CM_128_HMAC_SHA1_32;AEAD_AES_256_GCM;"), plain, "", "SHA1_32.*256_GCM.*128_HMAC_SHA1_80"},
		{script("SDES-nonew"), body("RTP/SAVP", keyLine), "128_HMAC_SHA1_80 !GCM !SHA1_32", ""},
	} {
		reply := r.ok("offer", tt.offer, tt.flags)
		checkWords(t, reply, tt.words)
		wantMatch(t, reply, tt.orders)
		r.ok("delete", noDelay)
		<-r.records
	}
}

func TestTheOffererIsAnsweredWithASuiteThatIsAllowed(t *testing.T) {
	r := standard(t)
	short := strings.NewReplacer("crypto:1", "crypto:2", "SHA1_80", "SHA1_32").Replace(keyLine)
	r.ok("offer", body("RTP/SAVP", short, keyLine), script("RTP/AVP SDES-no-AES_CM_128_HMAC_SHA1_32"))
	wantMatch(t, r.ok("answer", plain, toB), "crypto:1 AES_CM_128_HMAC_SHA1_80 ")
}

func TestRemovedMediaIsDeclinedToTheOfferer(t *testing.T) {
	r := standard(t)
	checkWords(t, r.ok("offer", edited(plain, "m=audio", "m=video 11 RTP/AVP 31\r\nm=audio"), script("sdp-media-remove=[video]")), "!video audio")
	wantMatch(t, r.ok("answer", plain, toB), "m=video 0 RTP/AVP 31\nm=audio [1-9]")
}

func TestReplaceFlagsHoldTheIdentitySteady(t *testing.T) {
	other := edited(plain, "o=- 1 1", "o=bob 7 50", "s=-", "s=other")
	for flags, want := range map[string][2]string{
		"replace-username":                         {"o=- 7 50 .*s=other", "o=- 7 50 "},
		"replace-session-name":                     {"o=bob 7 50 .*s=-", "o=bob 7 50 "},
		"replace-SDP-version":                      {"o=bob 7 2 ", "o=bob 7 2 "},
		"replace-force-increment-sdp-ver":          {"o=bob 7 2 ", "o=bob 7 3 "},
		"replace-origin-full":                      {"o=- 1 2 .*s=other", "o=- 1 2 "},
		"replace-origin-full replace-session-name": {"o=- 1 1 .*s=-", "o=- 1 1 "},
	} {
		r := standard(t)
		wantMatch(t, r.ok("offer", plain, script(flags)), "o=- 1 1 ")
		for _, pattern := range want {
			r.ok("answer", plain, toB)
			wantMatch(t, r.ok("offer", other, toB, script(flags)), pattern)
		}
	}
}

func TestGenerateRTCPOverridesTheTrunk(t *testing.T) {
	t.Parallel()
	silent := sdpxr.Policy{Identity: sdpxr.IdentityPeer, Reports: sdpxr.ReportsOff}
	r := start(t, Config{Defaults: []mediarelay.Trunk{{Name: "default", Address: local, Policy: silent}}}, mediarelay.Config{})
	a, b := r.connect(script("generate-RTCP"))
	talk(t, a, b, 5)
	r.ok("delete") // which brings the last report
	r.ended("b", "bye caller null")
	testenv.Eventually(t, "a sender report", func() bool {
		return slices.ContainsFunc(a.Received().RTCP, func(c phone.Compound) bool {
			report, ok := c.Packets[0].(*rtcp.SenderReport)
			return ok && report.SSRC == b.SSRC() && report.PacketCount == 5
		})
	})
}

func TestFlagsOutlastARestart(t *testing.T) {
	r := resumed(t, suspended(t, Config{}, func(r *rig) {
		r.do("offer", plain, script("media-address=127.0.0.7 replace-origin-full record-call=yes RTP/SAVP"))
		r.ok("answer", body("RTP/SAVP", keyLine), toB)
	}))
	reply := r.ok("offer", edited(plain, "o=- 1 1", "o=bob 7 50"), toB, script("replace-origin-full SDES-off"))
	wantMatch(t, reply, "o=- 1 2 IN IP4 127.0.0.7\n.*RTP/SAVP.*a=crypto")
	r.ok("answer", body("RTP/SAVP", keyLine), toB)
	r.ok("delete")
	if skipped := r.ended("b", "bye caller null").Skipped; !hasFeature(skipped, "recording") {
		t.Errorf("skipped %v", skipped)
	}
}

func FuzzFlags(f *testing.F) {
	f.Add("WebRTC codec=[strip=[all] offer=[PCMU]] sdp-attr=[audio=[substitute=[[a b]]]] SDES-order:A;B replace-origin-full replace-zero-address",
		body("RTP/SAVP", keyLine)["sdp"].(string))
	f.Fuzz(func(t *testing.T, flags, sdp string) {
		cmd, err := parseCommand(encode("offer", dict{"sdp": sdp}, script(flags)))
		if err != nil {
			return
		}
		out := cmd.outgoing(cmd.incoming(), &peer{Trunk: &mediarelay.Trunk{Address: local}})
		if len(cmd.skipped) > maxSkipped || len(out) > 20*(len(sdp)+len(flags))*(maxEdits+1) {
			t.Errorf("%d flags skipped, and %d bytes of SDP", len(cmd.skipped), len(out))
		}
	})
}
