package ng

import (
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// fromRelease resumes a call that release 9a0681a saved, as if it had just done so. The relay
// has an address to itself, so that the saved ports are free. peers are old and new addresses.
func fromRelease(t *testing.T, name string, peers ...string) (*rig, netip.Addr) {
	t.Helper()
	text, err := os.ReadFile("testdata/state-9a0681a-" + name + ".txt")
	must(t, err)
	addr, savedAt := testenv.SpareAddr(), time.Date(2026, 12, 21, 8, 34, 30, 0, time.UTC)
	state := strings.NewReplacer(append(peers, "127.0.0.77", addr.String())...).Replace(strings.TrimSpace(string(text)))
	return start(t, Config{
		Restore:  map[string][]byte{"id": saved.Shift([]byte(state), time.Since(savedAt))},
		Defaults: []mediarelay.Trunk{{Name: "default", Address: addr, Policy: sdpxr.DefaultPolicy()}},
	}, mediarelay.Config{Addresses: []netip.Addr{addr}}), addr
}

func TestAnAnsweredCallOfTheLastReleaseGoesOn(t *testing.T) {
	a, b := newPhone(t), newPhone(t)
	r, addr := fromRelease(t, "answered", "127.0.0.1:56933", a.Addr().String(), "127.0.0.1:33878", b.Addr().String())
	for p, port := range map[*phone.Media]int{a: 10882, b: 20160} {
		must(t, p.SetRemote(fmt.Appendf(nil, "v=0\r\no=- 1 1 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %d RTP/AVP 0\r\n", addr, port)))
	}
	talk(t, a, b, 5)
	if offer := r.pass("offer", b, a, fromB); !strings.Contains(offer, "m=audio 10882 RTP/AVP") {
		t.Errorf("the caller's port or profile changed:\n%s", offer)
	}
	r.pass("answer", a, b, fromB)
	talk(t, a, b, 5)
	r.ok("delete")
	var packets int64
	for _, s := range r.ended("b", "bye caller null").Streams {
		packets += s.Measured.PacketsReceived
	}
	if want := int64(2 * (20 + 10)); packets != want {
		t.Errorf("the record has %d packets from before and after, want %d", packets, want)
	}
}

func TestARingingCallOfTheLastReleaseCanBeAnswered(t *testing.T) {
	r, _ := fromRelease(t, "ringing")
	ringing := dict{"call-id": "ringing"}
	answer := r.ok("answer", body("RTP/SAVP", keyLine), ringing, toB, via("x1"))["sdp"].(string)
	if !strings.Contains(answer, "m=audio 21910 RTP/AVP") || strings.Contains(answer, "a=crypto") {
		t.Errorf("want plain RTP on the saved port:\n%s", answer)
	}
	r.ok("delete", ringing)
	if got := *r.ended("b", "bye caller null").Legs[1].Media[0].Encryption; got != "AES_CM_128_HMAC_SHA1_80" {
		t.Errorf("the callee's leg has the encryption %q", got)
	}
}
