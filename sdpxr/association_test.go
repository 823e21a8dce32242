package sdpxr_test

import (
	"net/netip"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/xrsbc/xrsbc/sdpxr"
)

func TestALineInheritsICEAndDTLSAndNeedsNoAddress(t *testing.T) {
	body, err := sdpxr.Parse([]byte(`v=0
c=IN IP4 0.0.0.0
a=group:BUNDLE a
a=ice-ufrag:session
a=fingerprint:sha-1 00
a=setup:ACTPASS
m=audio 9 UDP/TLS/RTP/SAVPF 0
a=mid:a
m=audio 4000 RTP/SAVP 0
c=IN IP4 192.0.2.1
a=mid:b
a=ice-ufrag:own
a=fingerprint:sha-1 11
a=candidate:1 1 udp 1 192.0.2.1 4002 typ host
`))
	if err != nil {
		t.Fatal(err)
	}
	a, b := body.Media[0], body.Media[1]
	got := []any{a.ICE, a.Handshake, a.Bundled, a.Direction, a.Addr.IsValid(), b.ICE, b.Handshake.Fingerprints, b.MID, b.Bundled}
	want := []any{
		&sdpxr.ICE{Fragment: "session"}, &sdpxr.Handshake{Fingerprints: []string{"sha-1 00"}, Setup: "actpass"}, true, sdpxr.SendRecv, false,
		&sdpxr.ICE{Fragment: "own", Mismatch: true}, []string{"sha-1 11"}, "b", false,
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}

	lite := []string{"ice-lite"}
	out := body.Rewrite(netip.MustParseAddr("192.0.2.9"), []sdpxr.Edit{
		{Port: 2, Transport: &sdpxr.Transport{Secure: true, ReplaceKeys: true}, SessionAttributes: lite},
		{Port: 4, Transport: &sdpxr.Transport{Secure: true, DTLS: true, ReplaceKeys: true}, SessionAttributes: lite, MID: "c", Attributes: []string{"setup:active"}},
	})
	if diff := cmp.Diff(`v=0
c=IN IP4 192.0.2.9
a=ice-lite
m=audio 2 RTP/SAVP 0
a=mid:a
m=audio 4 UDP/TLS/RTP/SAVP 0
c=IN IP4 192.0.2.9
a=mid:c
a=setup:active
`, string(out)); diff != "" {
		t.Error(diff)
	}
}
