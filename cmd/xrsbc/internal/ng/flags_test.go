package ng

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

func flags(words ...any) dict { return dict{"flags": words} }

const keyLine = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:PS1uQCVeeCFCanVmcjkpPywjNWhcYD0mXXtxaVBR"

func TestFlagsShapeTheSDP(t *testing.T) {
	muxed := body("RTP/AVP", "a=rtcp-mux")
	for name, tt := range map[string]struct {
		flags, offer, answer dict
		// Each is words that the SDP has, or with "!" lacks.
		offered, answered string
	}{
		"encrypt":              {dict{"transport protocol": "RTP/SAVP"}, plain, body("RTP/SAVP", keyLine), "RTP/SAVP a=crypto", "RTP/AVP !a=crypto"},
		"decrypt":              {dict{"transport-protocol": "RTP/AVP"}, body("RTP/SAVPF", keyLine), plain, "RTP/AVP !AVPF !a=crypto", "RTP/SAVPF a=crypto"},
		"bare profile":         {flags("RTP/SAVP"), plain, body("RTP/SAVP", keyLine), "RTP/SAVP a=crypto", "RTP/AVP !a=crypto"},
		"SDES off, decrypting": {flags("RTP/AVP", "ICE=remove", "DTLS=off", "SDES-off"), body("RTP/SAVP", keyLine), plain, "RTP/AVP !a=crypto", "RTP/SAVP a=crypto"},
		"SDES off, all plain":  {dict{"SDES": list{"off"}}, plain, plain, "RTP/AVP !a=crypto", "RTP/AVP"},
		"feedback":             {flags("transport-protocol=RTP/AVPF"), plain, body("RTP/AVPF"), "RTP/AVPF", "!AVPF"},
		"mux offer":            {dict{"rtcp-mux": list{"offer"}}, plain, muxed, "rtcp-mux", "!rtcp-mux"},
		"mux demux":            {flags("rtcp-mux-demux"), muxed, plain, "!rtcp-mux", "rtcp-mux"},
		"mux accept":           {flags("RTCP mux accept"), muxed, plain, "rtcp-mux", "rtcp-mux"},
		"mux reject":           {dict{"rtcp-mux": list{"reject", "offer"}}, muxed, muxed, "rtcp-mux", "!rtcp-mux"},
		"ordinary ones":        {dict{"ICE": "remove", "replace": list{"origin", "session-connection"}, "codec": dict{}}, body("RTP/AVP", "a=ice-ufrag:x"), plain, "!ice-", "RTP/AVP"},
	} {
		t.Run(name, func(t *testing.T) {
			r := standard(t)
			checkWords(t, r.ok("offer", tt.offer, tt.flags), tt.offered)
			checkWords(t, r.ok("answer", tt.answer, toB), tt.answered)
		})
	}
}

func checkWords(t *testing.T, reply dict, words string) {
	t.Helper()
	for word := range strings.FieldsSeq(words) {
		if text, lacks := strings.CutPrefix(word, "!"); strings.Contains(reply["sdp"].(string), text) == lacks {
			t.Errorf("want %s in:\n%s", word, reply["sdp"])
		}
	}
}

func TestFlagsLocateThePeer(t *testing.T) {
	type transport = mediarelay.Transport
	for _, tt := range []struct {
		flag        string
		trunk, want transport
	}{
		{"asymmetric", transport{}, transport{Latch: mediarelay.LatchAsymmetric}},
		{"symmetric", transport{Latch: mediarelay.LatchAsymmetric}, transport{}},
		{"symmetric", transport{Latch: mediarelay.LatchAny}, transport{Latch: mediarelay.LatchAny}},
		{"strict source", transport{Latch: mediarelay.LatchAny}, transport{}},
		{"trust-address", transport{NAT: true}, transport{}},
	} {
		cmd, err := parseCommand(encode("offer", plain, flags(tt.flag)))
		must(t, err)
		if cmd.options.locate(&tt.trunk); tt.trunk != tt.want {
			t.Errorf("%s gave %+v, want %+v", tt.flag, tt.trunk, tt.want)
		}
	}
}

func TestSIPSourceAddressReplacesThatInTheSDP(t *testing.T) {
	r := standard(t)
	a, b := newPhone(t), newPhone(t)
	behindNAT := dict{"sdp": strings.ReplaceAll(string(a.SDP()), local.String(), "127.0.0.9")}
	offer := r.ok("offer", behindNAT, flags("SIP source address"), dict{"received from": list{"IP4", local.String()}})
	must(t, b.SetRemote([]byte(offer["sdp"].(string))))
	r.pass("answer", b, a, toB)
	talk(t, b, a, 5) // b first, so that nothing has been learned from a's packets
}

func TestDirectionAndFamilyPickTheTrunks(t *testing.T) {
	strict := sdpxr.Policy{Require: []sdpxr.Token{{Name: "voip-metrics"}}}
	v6 := netip.IPv6Loopback()
	r := start(t, Config{
		Trunks:   []mediarelay.Trunk{{Name: "inner", Address: local}, {Name: "outer", Address: second, Policy: strict}},
		Defaults: []mediarelay.Trunk{{Name: "default", Address: local}, {Name: "default", Address: v6}},
	}, mediarelay.Config{Addresses: []netip.Addr{second, v6}})

	checkWords(t, r.ok("offer", plain, via("1"), dict{"direction": list{"inner", "Outer"}}), "127.0.0.2")
	checkWords(t, r.ok("offer", plain, via("2"), dict{"address family": "IP6"}), "IP6 ::1")
	checkWords(t, r.ok("answer", plain, via("2"), toB), "IP4 !IP6")
	if reply := r.do("offer", plain, via("4"), dict{"direction": list{"inner", "pub"}}); reply["result"] != "ok" || reply["warning"] != `ignored: ["pub"]` {
		t.Errorf("an unknown direction gave %v", reply)
	}

	r.fails("voip-metrics", "offer", plain, dict{"call-id": "refused", "direction": list{"outer", "inner"}})
	if detail := *r.ended("", "policy sbc null").End.Detail; !strings.HasPrefix(detail, "The caller's SDP breaks its trunk's XR policy: rtcp-xr must list") {
		t.Errorf("the detail is %q", detail)
	}
}

var refusals = []struct {
	want, verb string
	keys       dict
}{
	{"recording", "start recording", nil},
	{"playing media", "play media", nil},
	{"the command", "transform", nil},
	{"needs the key to-tag", "answer", nil},
	{"longer than", "offer", dict{"call-id": strings.Repeat("x", maxText+1)}},
	{"not a number", "delete", dict{"delete-delay": "soon"}},
}

func TestRefusalsSayWhy(t *testing.T) {
	r := standard(t)
	for _, tt := range refusals {
		r.fails(tt.want, tt.verb, plain, tt.keys)
	}
	if reply := r.do("offer", plain, flags("no-such-thing")); reply["sdp"] == nil || reply["warning"] != `ignored: ["no-such-thing"]` {
		t.Errorf("an unknown flag gave %v", reply)
	}
	r.ok("delete", noDelay, dict{"ICE": "force"})
	r.ended("", "unanswered null null")
}

func TestLoopProtectRelaysASpiralOnce(t *testing.T) {
	r, a, b := standard(t), newPhone(t), newPhone(t)
	twice := func(verb string, from, to *phone.Media, keys dict) {
		sdp := r.pass(verb, from, to, keys, flags("loop-protect"))
		if again := r.ok(verb, dict{"sdp": sdp}, keys, flags("loop-protect"))["sdp"]; again != sdp {
			t.Fatalf("%q became %q", sdp, again)
		}
	}
	twice("offer", a, b, nil)
	twice("answer", b, a, toB)
	talk(t, a, b, 5)
}

func FuzzParseCommand(f *testing.F) {
	for _, tt := range refusals {
		f.Add(encode(tt.verb, plain, tt.keys))
	}
	f.Add(encode("answer", plain, toB, code(200), noDelay, dict{"received-from": list{"IP6", "::1"}}, flags("symmetric", "label=x")))
	f.Fuzz(func(t *testing.T, text string) {
		cmd, err := parseCommand(text)
		if _, known := required[cmd.verb]; !known && (cmd.verb != verbOther || err == nil && cmd.refusal == nil) {
			t.Errorf("the verb is %q", cmd.verb)
		}
		if err == nil && (len(cmd.callID) > maxText || cmd.limit < 1 || cmd.verb == verbOffer && cmd.sdp == "") {
			t.Errorf("accepted %+v", cmd)
		}
	})
}
