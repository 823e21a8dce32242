package mediarelay_test

import (
	"bytes"
	"strings"
	"testing"
)

func TestAnAnswerHasAMIDOnlyIfItsOfferHad(t *testing.T) {
	t.Parallel()
	for offered, want := range map[string]int{"a=sendrecv": 0, "a=mid:voice": 1} {
		c, p := newWebCall(t, callee, webTrunk), newWebPeer(t, webPeer{fragment: "peer", setup: "active", mux: true})
		p.remote = string(must(c.Offer(caller, withMedia("m=audio 4000 RTP/AVP 0", offered))))
		if p.more = "a=mid:" + p.attribute("mid") + "\n"; p.attribute("mid") == "" {
			t.Fatalf("the browser was offered no mid:\n%s", p.remote)
		}
		answer := string(must(c.Answer(callee, p.SDP())))
		if strings.Count(answer, "a=mid") != want || strings.Count(answer, offered) != want {
			t.Errorf("an offer with %s was answered\n%s", offered, answer)
		}
	}
}

func TestAnICELegIsHeldByDirection(t *testing.T) {
	t.Parallel()
	c, p := newWebCall(t, callee, iceTrunk), newWebPeer(t, webPeer{fragment: "peer"})
	c.establish(p)
	for said, want := range map[string]string{"a=ptime:20": "a=sendonly", "a=sendrecv": "a=sendonly", "a=recvonly": "a=inactive"} {
		hold := bytes.ReplaceAll(withMedia("m=audio 4000 RTP/AVP 0", said), []byte("127.0.0.9"), []byte("0.0.0.0"))
		offer := string(must(c.Offer(caller, hold)))
		if strings.Contains(offer, " 0.0.0.0") || !strings.Contains(offer, want) || strings.Contains(offer, "recv") {
			t.Errorf("hold with %s became\n%s", said, offer)
		}
	}
}
