package sdpxr_test

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/sdpxr"
)

func TestTransports(t *testing.T) {
	type class struct{ UDP, RTP, Encrypted bool }
	for proto, want := range map[string]class{
		"RTP/AVP": {true, true, false}, "rtp/avpf": {true, true, false},
		"RTP/SAVP": {true, true, true}, "RTP/SAVPF": {true, true, true}, "UDP/TLS/RTP/SAVPF": {true, true, true},
		"udptl": {UDP: true}, "UDP/BFCP": {UDP: true}, "udp": {UDP: true},
		"UDP/DTLS/SCTP": {UDP: true, Encrypted: true}, "UDP/TLS/UDPTL": {UDP: true, Encrypted: true},
		"TCP": {}, "TCP/MSRP": {}, "TCP/RTP/AVP": {}, "RTP/AVP/TCP": {}, "TCP/TLS/MSRP": {Encrypted: true},
	} {
		m := parse(t, head+"m=AUDIO 4000 "+proto+" 0").Media[0]
		expect(t, proto, class{m.UDP, m.RTP, m.Encrypted}, want)
		expect(t, "kind", m.Kind, "audio")
	}
}

func TestKeysOnAPlainProfile(t *testing.T) {
	for line, want := range map[string]bool{"a=crypto:1 x": true, "a=fingerprint:sha-256 00": true, "a=zrtp-hash:1.10 00": true, "a=ptime:20": false} {
		if m := audio(t, line); m.OffersKeys != want || m.Encrypted {
			t.Errorf("%s: offers keys %v, encrypted %v", line, m.OffersKeys, m.Encrypted)
		}
	}
}

func TestAddresses(t *testing.T) {
	for lines, want := range map[string]string{
		"":                                      "127.0.0.10:4000 127.0.0.10:4001 sendrecv false",
		"c=IN IP6 2001:DB8::1\na=rtcp-mux":      "[2001:db8::1]:4000 [2001:db8::1]:4001 sendrecv true",
		"c=IN IP6 [::ffff:127.0.0.2]":           "127.0.0.2:4000 127.0.0.2:4001 sendrecv false",
		"c=IN IP4 233.252.0.1/127/2":            "233.252.0.1:4000 233.252.0.1:4001 sendrecv false",
		"a=rtcp:5000":                           "127.0.0.10:4000 127.0.0.10:5000 sendrecv false",
		"a=rtcp:5000 IN IP4 127.0.0.2":          "127.0.0.10:4000 127.0.0.2:5000 sendrecv false",
		"a=rtcp:9 IN IP4 0.0.0.0":               "127.0.0.10:4000 127.0.0.10:9 sendrecv false",
		"a=rtcp:70000":                          "127.0.0.10:4000 127.0.0.10:4001 sendrecv false",
		"c=IN IP4 gw.example.com\na=RECVONLY":   "invalid AddrPort invalid AddrPort recvonly false",
		"c=IN IP4 0.0.0.0":                      "0.0.0.0:4000 0.0.0.0:4001 sendonly false",
		"c=IN IP6 ::\na=recvonly":               "[::]:4000 [::]:4001 inactive false",
		"c=IN IP4 127.0.0.2\nc=IN IP4 10.0.0.1": "127.0.0.2:4000 127.0.0.2:4001 sendrecv false",
	} {
		m := audio(t, lines)
		expect(t, lines, fmt.Sprint(m.Addr, m.RTCP, m.Direction, m.Mux), want)
	}
}

func TestFormats(t *testing.T) {
	m := audio(t, "a=rtpmap:96 AMR-WB/16000/1", "a=rtpmap:9 G722/16000", "a=rtpmap:97 opus/16000",
		"a=rtpmap:98 x/0", "a=rtpmap:200 x/8000", "a=rtpmap:99", "a=rtpmap:8 PCMA")
	expect(t, "formats", fmt.Sprint(m.Formats), "[{0 8000 PCMU} {96 16000 AMR-WB} {9 8000 G722} {97 48000 opus}]")
	expect(t, "static formats", fmt.Sprint(sdpxr.StaticFormat(8), sdpxr.StaticFormat(19), sdpxr.StaticFormat(96)), "{8 8000 PCMA} {19 0 } {96 0 }")
}

func TestRTCPBandwidth(t *testing.T) {
	tests := []struct {
		session, media     string
		senders, receivers int
	}{
		{"", "", 1000, 3000},
		{"b=AS:64", "", 800, 2400},
		{"b=AS:64", "b=AS:160", 2000, 6000},
		{"b=AS:64", "b=RS:0", 0, 3200},
		{"b=AS:64", "b=RR:5000", 0, 5000},
		{"b=RS:100\nb=RR:200", "b=AS:160\nb=RR:300", 100, 300},
		{"", "b=RS:0\nb=rr:0", 0, 0},
		{"", "b=RS:-1\nb=RR:x\nb=AS:0", 1000, 3000},
	}
	for _, tt := range tests {
		got := parse(t, head+tt.session+"\n"+audioLine+tt.media).Media[0].RTCPBandwidth
		expect(t, tt.session+" then "+tt.media, got, sdpxr.Bandwidth{Senders: tt.senders, Receivers: tt.receivers})
	}
}

// beyondPion holds what pion/sdp alone would refuse or misread, with each media
// line's kind, address, direction, formats and RTCP bandwidth.
var beyondPion = map[string]string{
	"m=audio 4000 RTP/AVP 0 8\na=rtpmap:8 AMR/16000\nm=audio 4002 RTP/AVP 8": "audio 127.0.0.10:4000 sendrecv [{0 8000 PCMU} {8 16000 AMR}] {1000 3000};" +
		"audio 127.0.0.10:4002 sendrecv [{8 8000 PCMA}] {1000 3000};",
	"m=audio 4000 RTP/AVP\na=rtpmap:96 x/9\na=rtpmap:96  y / 10":      "audio 127.0.0.10:4000 sendrecv [{96 10 y}] {1000 3000};",
	"M=AUDIO\u00a04000/x\vrtp/avp 8 x 300\rA= SendOnly ":              "audio 127.0.0.10:4000 sendonly [{8 8000 PCMA}] {1000 3000};",
	"a=inactive\nb=as 64\nm=audio 4000 RTP/AVP\nb=X-AS:3\nb=RS:1:2":   "audio 127.0.0.10:4000 inactive [] {800 2400};",
	"m=audio 4000 RTP/AVP\nb=RR:2147483648\nb=RS:+1\na=:recvonly\na=": "audio 127.0.0.10:4000 sendrecv [] {1000 3000};",
	"m=image 4000 udptl t38\nc=IN IP4\nc=x y [::1]/3 z\nc=IN IP6 ::2": "image [::1]:4000 sendrecv [] {0 0};",
	"m=audio +4 RTP/AVP 0\nm=video 70000 RTP/AVP 31\nm=text 9\nm=": "audio invalid AddrPort sendrecv [] {0 0};video invalid AddrPort sendrecv [] {0 0};" +
		"text invalid AddrPort sendrecv [] {0 0}; invalid AddrPort sendrecv [] {0 0};",
}

func TestBodiesBeyondPion(t *testing.T) {
	for lines, want := range beyondPion {
		var got strings.Builder
		for _, m := range parse(t, head+lines).Media {
			fmt.Fprintf(&got, "%s %v %v %v %v;", m.Kind, m.Addr, m.Direction, m.Formats, m.RTCPBandwidth)
		}
		expect(t, lines, got.String(), want)
	}
}

// FuzzParse checks that a body is refused only for a reason that Parse states,
// and so never because pion/sdp found fault with the clean copy.
func FuzzParse(f *testing.F) {
	for _, body := range awkwardBodies(f) {
		f.Add(body)
	}
	for lines := range beyondPion {
		f.Add(head + lines)
	}
	stated := regexp.MustCompile(`^unusable SDP: (no media line|no connection address|more than 16|longer than)`)
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := sdpxr.Parse([]byte(text)); err != nil && !stated.MatchString(err.Error()) {
			t.Error(err)
		}
	})
}

func TestUnusable(t *testing.T) {
	for _, tt := range []struct {
		name, sdp string
		unusable  bool
	}{
		{"16 lines", head + strings.Repeat(audioLine, 16), false},
		{"17 lines", head + strings.Repeat(audioLine, 17), true},
		{"too long", head + audioLine + strings.Repeat("a=x\n", 17000), true},
		{"second line has no address", audioLine + "c=IN IP4 127.0.0.1\n" + audioLine, true},
		{"lines that need no address", "m=audio 0 RTP/AVP 0\nm=message 9 TCP/MSRP *\nm=\nm=audio x RTP/AVP 0", false},
	} {
		if _, err := sdpxr.Parse([]byte(tt.sdp)); errors.Is(err, sdpxr.ErrUnusable) != tt.unusable {
			t.Errorf("%s: %v", tt.name, err)
		}
	}
}

func BenchmarkParse(b *testing.B) {
	const phone = head + "m=audio 4000 RTP/AVP 9 0 8 18 101\nb=AS:80\na=rtpmap:9 G722/8000\na=rtpmap:0 PCMU/8000\n" +
		"a=rtpmap:8 PCMA/8000\na=rtpmap:18 G729/8000\na=fmtp:18 annexb=no\na=rtpmap:101 telephone-event/8000\n" +
		"a=fmtp:101 0-15\na=ptime:20\na=sendrecv\na=rtcp-xr:voip-metrics rcvr-rtt=all\n"
	for name, sdp := range map[string]string{"least": head + audioLine, "phone": phone} {
		b.Run(name, func(b *testing.B) {
			body := []byte(strings.ReplaceAll(sdp, "\n", "\r\n"))
			b.ReportAllocs()
			for b.Loop() {
				if _, err := sdpxr.Parse(body); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
