package mediarelay_test

import (
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestAVerdictSaysWhatShutAPeerOut(t *testing.T) {
	t.Parallel()
	for want, tt := range map[string]struct {
		trunk     mediarelay.Transport
		peer      webPeer
		strangers int
	}{
		"though it was due.":                                            {},
		"ICE was not connected on that leg.":                            {trunk: webTrunk, peer: webPeer{fragment: "peer", setup: "actpass"}},
		"DTLS handshake was not completed on that leg.":                 {trunk: webTrunk, peer: webPeer{setup: "active"}},
		"refused 20 RTP packets from STRANGER, which may be that peer.": {strangers: 20},
	} {
		c, p := newWebCall(t, caller, tt.trunk), newWebPeer(t, tt.peer)
		c.begin(p)
		stranger := must(phone.NewMedia(phone.MediaConfig{Address: testenv.SpareAddr()}))
		t.Cleanup(func() { _ = stranger.Close() })
		must(0, stranger.SetRemote([]byte(p.remote)))
		must(0, stranger.SendFast(patience(t), tt.strangers))
		c.phoneSends()
		c.Tick(31 * time.Second)
		c.Tick(time.Hour)
		rec, want := c.Close(), strings.Replace(want, "STRANGER", stranger.Addr().String(), 1)
		if v := rec.Verdict; v == nil || v.Leg != record.Caller || !strings.HasSuffix(v.Summary, want) || v.Summary != rec.Findings[0].Summary {
			t.Errorf("want a verdict that ends %q: %+v, from %+v", want, v, rec.Findings)
		}
	}
}
