package mediarelay_test

import (
	"errors"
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
