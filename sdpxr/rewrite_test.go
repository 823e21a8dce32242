package sdpxr_test

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pion/sdp/v3"

	"github.com/xrsbc/xrsbc/sdpxr"
)

var relayAddr = netip.MustParseAddr("127.0.0.99")

// relay rewrites an offer as a relay would under the default policy, with
// ports from 20000.
func relay(t *testing.T, b *sdpxr.Body, addr netip.Addr) string {
	t.Helper()
	policy := sdpxr.DefaultPolicy()
	edits := make([]sdpxr.Edit, len(b.Media))
	for i, m := range b.Media {
		o, err := sdpxr.Negotiate(m, &policy, &policy)
		if err != nil {
			t.Fatal(err)
		}
		if m.UDP && m.Port != 0 {
			edits[i] = sdpxr.Edit{Port: uint16(20000 + 2*i), XR: o.Forward}
		}
	}
	return string(b.Rewrite(addr, edits))
}

func awkwardBodies(t testing.TB) map[string]string {
	t.Helper()
	paths, _ := filepath.Glob("testdata/*.sdp")
	if len(paths) == 0 {
		t.Fatal("no bodies in testdata")
	}
	bodies := map[string]string{}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		bodies[strings.TrimSuffix(filepath.Base(path), ".sdp")] = string(data)
	}
	return bodies
}

// TestAwkwardBodies compares every byte with the result of plain substitution.
func TestAwkwardBodies(t *testing.T) {
	const usual = "a=rtcp-xr:voip-metrics rcvr-rtt=all"
	unusable := map[string]bool{"empty": true, "only-v": true, "missing-c": true, "c-no-address": true}
	substitute := strings.NewReplacer(
		"127.0.0.10/127/2", "127.0.0.99", "127.0.0.10", "127.0.0.99", "127.0.0.11", "127.0.0.99",
		"gw.example.com", "127.0.0.99", "in ip4", "IN IP4", "a=rtcp:4001", "a=rtcp:20001",
		" 4000/2 ", " 20000 ", " 4000 ", " 20000 ", " 4002 ", " 20000 ",
		" 4004 ", " 20002 ", " 4006 ", " 20002 ", " 4010 ", " 20002 ", " 9 ", " 20002 ", " 4012 ", " 0 ", " 4014 ", " 0 ")
	xrLine := regexp.MustCompile(`(?im)^a=rtcp-xr.*\n`)
	wantXR := map[string][]string{
		"t38": nil, "audio-udptl": nil, "savpf": nil, "dtls-savpf": nil, "sdes": nil,
		"h224": {usual, usual}, "text": {usual, usual},
		"xr-full": {"a=rtcp-xr:stat-summary=loss,dup,jitt,TTL voip-metrics rcvr-rtt=all:10000"},
	}
	for name, body := range awkwardBodies(t) {
		t.Run(name, func(t *testing.T) {
			if unusable[name] {
				if _, err := sdpxr.Parse([]byte(body)); !errors.Is(err, sdpxr.ErrUnusable) {
					t.Fatalf("got %v, want ErrUnusable", err)
				}
				return
			}
			got := relay(t, parse(t, body), relayAddr)

			want := xrLine.ReplaceAllString(substitute.Replace(body), "")
			if !strings.HasSuffix(want, "\n") {
				want += "\r\n"
			}
			expect(t, "lines other than rtcp-xr", xrLine.ReplaceAllString(got, ""), want)

			lists, special := wantXR[name]
			if !special {
				lists = []string{usual}
			}
			var gotLists []string
			_, sections, _ := strings.Cut(got, "\nm=")
			for _, line := range xrLine.FindAllString(sections, -1) {
				gotLists = append(gotLists, strings.TrimSpace(line))
			}
			expect(t, "media-level rtcp-xr", gotLists, lists)
			expect(t, "rtcp-xr lines at any level", len(xrLine.FindAllString(got, -1)), len(lists))

			var before, after sdp.SessionDescription
			if before.UnmarshalString(body) == nil {
				if err := after.UnmarshalString(got); err != nil {
					t.Errorf("pion/sdp reads the original, but not the result: %v", err)
				}
			}
		})
	}
}

func TestRewrite(t *testing.T) {
	const usual = "a=rtcp-xr:voip-metrics rcvr-rtt=all\n"
	tests := []struct{ name, addr, sdp, want string }{
		{
			"routes round the relay go", "127.0.0.99",
			"c=IN IP4 10.0.0.1\na=ice-lite\na=group:BUNDLE 0 1\na=group:LS 0 1\na=source-filter: incl IN IP4 * 10.0.0.1\n" + audioLine +
				"a=ICE-pwd:x\na=candidate:1 1 UDP 1 10.0.0.1 4000 typ host\na=remote-candidates:1 10.0.0.2 1\n" +
				"a=end-of-candidates\na=altc:1 IP6 2001:db8::1 4000\na=bundle-only\na=mid:0\n",
			"c=IN IP4 127.0.0.99\na=group:LS 0 1\nm=audio 20000 RTP/AVP 0\na=mid:0\n" + usual,
		},
		{
			"IPv4 to IPv6", "2001:db8::9",
			"o=A B 1 2 IN IP4 host\nc=IN IP4 10.0.0.1\n" + audioLine + "a=rtcp:5000 IN IP4 10.0.0.1\n",
			"o=A B 1 2 IN IP6 2001:db8::9\nc=IN IP6 2001:db8::9\nm=audio 20000 RTP/AVP 0\na=rtcp:20001 IN IP6 2001:db8::9\n" + usual,
		},
		{
			"IPv6 to IPv4, multiplexed", "::ffff:127.0.0.99",
			audioLine + "c=IN IP6 2001:db8::1\na=rtcp:4000\na=rtcp-mux\n",
			"m=audio 20000 RTP/AVP 0\nc=IN IP4 127.0.0.99\na=rtcp:20000\na=rtcp-mux\n" + usual,
		},
		{
			"hold stays hold", "127.0.0.99",
			"c=IN IP4 0.0.0.0\n" + audioLine + "\n",
			"c=IN IP4 0.0.0.0\nm=audio 20000 RTP/AVP 0\n" + usual + "\n",
		},
		{
			"each line has its own list", "127.0.0.99",
			"c=IN IP4 10.0.0.1\na=rtcp-xr:delay\n" + audioLine +
				"m=video 4002 RTP/AVP 31\na=rtcp-xr:acme\na=x\na=rtcp-xr:ecn-sum\n" +
				"m=audio 4004 RTP/AVP 0\na=rtcp-xr\nm=audio 0 RTP/AVP 0\na=rtcp:1\na=rtcp-xr:delay\nm=image 4006 udptl t38\n",
			"c=IN IP4 127.0.0.99\nm=audio 20000 RTP/AVP 0\na=rtcp-xr:delay voip-metrics rcvr-rtt=all\n" +
				"m=video 20002 RTP/AVP 31\na=rtcp-xr:acme ecn-sum voip-metrics rcvr-rtt=all\na=x\n" +
				"m=audio 20004 RTP/AVP 0\n" + usual + "m=audio 0 RTP/AVP 0\nm=image 20008 udptl t38\n",
		},
		{
			"a lone CR hides nothing", "127.0.0.99",
			"\ufeffv=0\ns=x\rc=IN IP4 10.0.0.1\n" + audioLine + "\x00",
			"\ufeffv=0\ns=x\rc=IN IP4 127.0.0.99\nm=audio 20000 RTP/AVP 0\n" + usual + "\x00",
		},
	}
	for _, tt := range tests {
		expect(t, tt.name, relay(t, parse(t, tt.sdp), netip.MustParseAddr(tt.addr)), tt.want)
	}
}

func TestLineWithoutAnEditIsDisabled(t *testing.T) {
	got := parse(t, audioLine+"c=IN IP4 10.0.0.1\na=rtcp-xr:delay\n").Rewrite(relayAddr, nil)
	expect(t, "body", string(got), "m=audio 0 RTP/AVP 0\nc=IN IP4 127.0.0.99\n")
}

// FuzzRewrite checks that whatever is read comes out leading to the relay,
// with its media lines in place, and that a second pass changes nothing.
func FuzzRewrite(f *testing.F) {
	for _, body := range awkwardBodies(f) {
		f.Add(body)
	}
	for lines := range beyondPion {
		f.Add(head + lines)
	}
	f.Add(head + audioLine + "a=rtcp-xr:mos-metric=calg:1=G107 mosref=l pkt-dly-var,pdv=1 x=y")
	f.Add(head + audioLine + "a=rtcp-xr:rcvr-rtt=x :y")
	f.Add(head + "m=audio 4000\vRTP/AVP 0")
	f.Fuzz(func(t *testing.T, text string) {
		before, err := sdpxr.Parse([]byte(text))
		if err != nil || len(text) > 2000 { // a longer one may grow past the limit
			return
		}
		once := relay(t, before, relayAddr)
		after := parse(t, once)
		if len(after.Media) != len(before.Media) {
			t.Fatalf("%d media lines became %d", len(before.Media), len(after.Media))
		}
		for i, m := range after.Media {
			if m.Kind != before.Media[i].Kind {
				t.Errorf("%q became %q", before.Media[i].Kind, m.Kind)
			}
			if addr := m.Addr.Addr(); m.Port != 0 && (int(m.Port) != 20000+2*i || addr != relayAddr && !addr.IsUnspecified()) {
				t.Errorf("line %d leads to %v", i, m.Addr)
			}
		}
		if strings.Count(once, " ") < 60 { // within the bound on tokens
			expect(t, "second pass", relay(t, after, relayAddr), once)
		}
	})
}
