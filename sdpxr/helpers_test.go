package sdpxr_test

import (
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/sdpxr"
)

const (
	head      = "v=0\no=- 1 2 IN IP4 127.0.0.10\ns=-\nc=IN IP4 127.0.0.10\nt=0 0\n"
	audioLine = "m=audio 4000 RTP/AVP 0\n"
)

func parse(t *testing.T, sdp string) *sdpxr.Body {
	t.Helper()
	b, err := sdpxr.Parse([]byte(sdp))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// audio returns an audio line that is followed by the given lines.
func audio(t *testing.T, lines ...string) sdpxr.Media {
	t.Helper()
	return parse(t, head+audioLine+strings.Join(lines, "\n")).Media[0]
}

func tokens(t *testing.T, list string) []sdpxr.Token {
	t.Helper()
	all := []sdpxr.Token{}
	for text := range strings.FieldsSeq(list) {
		var token sdpxr.Token
		if err := token.UnmarshalText([]byte(text)); err != nil {
			t.Fatal(err)
		}
		all = append(all, token)
	}
	return all
}

func join(list []sdpxr.Token) string {
	var texts []string
	for _, token := range list {
		texts = append(texts, token.String())
	}
	return strings.Join(texts, " ")
}
