package sdpxr_test

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/sdpxr"
)

func TestRewriteChangesTheTransport(t *testing.T) {
	const offer = `c=IN IP4 127.0.0.1
a=fingerprint:sha-256 00
m=audio 4000 rtp/savpf 0
a=CRYPTO:1 SUITE inline:secret
a=rtcp:4000
a=rtcp-mux
a=rtcp-fb:* nack
m=video 4002 RTP/SAVP 96
a=crypto:1 SUITE inline:secret
`
	for name, tc := range map[string]struct {
		transport *sdpxr.Transport
		want      string
	}{
		"as it is": {nil, `a=fingerprint:sha-256 00
m=audio 5000 rtp/savpf 0
a=CRYPTO:1 SUITE inline:secret
a=rtcp:5000
a=rtcp-mux
a=rtcp-fb:* nack
`},
		"own keys": {&sdpxr.Transport{Secure: true, Feedback: true, Mux: true, ReplaceKeys: true, Crypto: []string{"1 ours"}}, `m=audio 5000 rtp/savpf 0
a=rtcp:5000
a=rtcp-mux
a=rtcp-fb:* nack
a=crypto:1 ours
`},
		"plain": {&sdpxr.Transport{ReplaceKeys: true}, `m=audio 5000 RTP/AVP 0
a=rtcp:5001
`},
	} {
		t.Run(name, func(t *testing.T) {
			body, err := sdpxr.Parse([]byte(offer))
			if err != nil {
				t.Fatal(err)
			}
			got := string(body.Rewrite(netip.MustParseAddr("127.0.0.1"), []sdpxr.Edit{{Port: 5000, Transport: tc.transport}}))
			// The disabled line loses its key whatever becomes of the other.
			want := "c=IN IP4 127.0.0.1\n" + tc.want + "m=video 0 RTP/SAVP 96\n"
			if diff := cmp.Diff(strings.Split(want, "\n"), strings.Split(got, "\n")); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestRewriteHidesAddressesInOtherAttributes(t *testing.T) {
	const lines = "c=IN IP4 %[1]s\nm=audio 4000 RTP/AVP 0\na=ssrc:1 cname:u@%[1]s\na=ssrc:2 cname:%[2]s\na=ssrc:3 cname:Xy12\nm=message 0 TCP/MSRP *\n"
	body, err := sdpxr.Parse(fmt.Appendf(nil, lines+"a=path:msrp://127.0.0.2:2855/x;tcp\n", "127.0.0.2", "fd00::2"))
	if err != nil {
		t.Fatal(err)
	}
	got := string(body.Rewrite(netip.MustParseAddr("127.0.0.1"), []sdpxr.Edit{{Port: 4000}}))
	if diff := cmp.Diff(fmt.Sprintf(lines, "127.0.0.1", "127.0.0.1"), got); diff != "" {
		t.Error(diff)
	}
}
