package mediarelay_test

import (
	"errors"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

func withMedia(lines ...string) []byte {
	return []byte("v=0\r\no=- 1 1 IN IP4 127.0.0.9\r\ns=-\r\nc=IN IP4 127.0.0.9\r\nt=0 0\r\n" + strings.Join(lines, "\r\n") + "\r\n")
}

func wantMatch(t *testing.T, sdp []byte, pattern string) {
	t.Helper()
	if !regexp.MustCompile(pattern).Match(sdp) {
		t.Errorf("no %q in\n%s", pattern, sdp)
	}
}

func TestATrunkAllowsOnlyItsCodecs(t *testing.T) {
	s := newSession(t, newRelay(t, mediarelay.Config{}), mediarelay.SessionConfig{
		Caller: &mediarelay.Trunk{Name: "access", Codecs: []string{"PCMU", "PCMA", "G722"}},
		Callee: &mediarelay.Trunk{Name: "core", Codecs: []string{"G729", "PCMA", "PCMU"}},
	})
	const dtmf = "a=rtpmap:101 telephone-event/8000"
	for _, media := range []string{"m=audio 4000 RTP/AVP 9 18 101\r\n" + dtmf, "m=video 4002 RTP/AVP 31"} {
		if _, err := s.Offer(caller, withMedia(media)); !errors.Is(err, mediarelay.ErrNoCodec) || !errors.Is(err, sdpxr.ErrUnusable) {
			t.Errorf("%s: %v", media, err)
		}
	}
	offer := must(s.Offer(caller, withMedia("m=audio 4000 RTP/AVP 9 18 0 8 101", dtmf, "m=video 4002 RTP/AVP 31")))
	wantMatch(t, offer, `(?s)RTP/AVP 8 0 101\r.*m=video 0 `)
	answer := must(s.Answer(callee, withMedia("m=audio 5000 RTP/AVP 18 8 0 101", dtmf, "m=video 0 RTP/AVP 31")))
	wantMatch(t, answer, `RTP/AVP 8 0 101\r`)
}

func TestAnAnswerGetsBackTheLineThatItLacks(t *testing.T) {
	n := &node{t: t, relay: newRelay(t, mediarelay.Config{})}
	n.Session = newSession(t, n.relay, n.cfg)
	must(n.Offer(caller, withMedia("m=video 4002 RTP/AVP 31 34", "m=audio 4000 RTP/AVP 0")))
	n.restart(n.AppendState(nil))
	answer := must(n.Answer(callee, withMedia("m=audio 5000 RTP/AVP 0")))
	wantMatch(t, answer, `m=video 0 RTP/AVP 31\r\nm=audio [1-9]\d+ RTP/AVP 0\r`)
}

func TestMSRPCanPassUntouched(t *testing.T) {
	s := newSession(t, newRelay(t, mediarelay.Config{}), mediarelay.SessionConfig{PassTCP: true})
	const line, path = "m=message 7394 TCP/MSRP *", "a=path:msrp://127.0.0.9:7394/s;tcp"
	want := regexp.QuoteMeta(line + "\r\nc=IN IP4 127.0.0.9\r\n" + path)
	for _, sdp := range [][]byte{withMedia(line, path), withMedia(line, path, "m=audio 4000 RTP/AVP 0")} {
		wantMatch(t, must(s.Offer(caller, sdp)), want)
		wantMatch(t, must(s.Answer(callee, sdp)), want)
	}
}

func TestHoldIsInTheReceiversFamily(t *testing.T) {
	s := newSession(t, newRelay(t, mediarelay.Config{}), mediarelay.SessionConfig{})
	s.SetTransport(callee, mediarelay.Transport{MediaAddress: netip.IPv6Loopback()})
	wantMatch(t, must(s.Offer(caller, withMedia("m=audio 4000 RTP/AVP 0", "c=IN IP4 0.0.0.0"))), `(?s)c=IN IP6 ::1\r.*c=IN IP6 ::\r`)
	wantMatch(t, must(s.Answer(callee, withMedia("m=audio 5000 RTP/AVP 0", "c=IN IP6 ::"))), `c=IN IP4 0.0.0.0\r`)
}
