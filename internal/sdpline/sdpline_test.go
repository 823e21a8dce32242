package sdpline_test

import (
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/sdpline"
)

func TestWithSessionLine(t *testing.T) {
	for sdp, want := range map[string]string{
		"v=0\r\nm=a\r\nm=b\r\n": "v=0\r\na=x\r\nm=a\r\nm=b\r\n",
		"v=0\n\n M=a":           "v=0\na=x\n\n M=a",
		"m=a\n":                 "a=x\nm=a\n",
		"v=0":                   "v=0\r\na=x\r\n",
		"":                      "a=x\r\n",
	} {
		if got := sdpline.WithSessionLine(sdp, "a=x"); got != want {
			t.Errorf("%q became %q, want %q", sdp, got, want)
		}
	}
}

func TestWithoutMedia(t *testing.T) {
	const sdp = "v=0\no=- 1 1 IN IP4 10.0.0.1\nm=audio  4000/2 RTP/AVP 96\rc=IN IP4 10.0.0.1\n a=rtpmap:96 opus/48000\n" +
		"a=fmtp:96 stereo=1\na=fmtp:0\na=rtcp:4001 IN IP4 10.0.0.1\nm=video 1\nM=image 4002 udptl t38"
	const want = "v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n" +
		"m=audio 0 RTP/AVP 96\r\na=rtpmap:96 opus/48000\r\na=fmtp:96 stereo=1\r\nm=image 0 udptl t38\r\n"
	if got := string(sdpline.WithoutMedia([]byte(sdp))); got != want {
		t.Errorf("got %q", got)
	}
}

// FuzzSplit checks that dividing a body loses no byte, and that the lines hide no others.
func FuzzSplit(f *testing.F) {
	f.Add("\ufeffv=0\r\no=My Phone 77 1 IN IP4 x \n\n\x00m=audio 1 RTP/AVP 0\rm=\no=IN\no=1 1x IN")
	f.Fuzz(func(t *testing.T, sdp string) {
		lines := sdpline.Split(sdp)
		session, media := lines.Sections()
		joined := session.AppendTo(nil)
		for _, section := range media {
			if section.Index('m') != 0 || section[1:].Index('m') >= 0 {
				t.Errorf("a section is %q", section)
			}
			joined = section.AppendTo(joined)
		}
		if string(joined) != sdp {
			t.Errorf("joined again, it is %q", joined)
		}
		for _, l := range lines {
			if strings.ContainsAny(l.Text, "\r\n") {
				t.Errorf("%q is more than one line", l.Text)
			}
			if l.Kind() != 'o' {
				continue
			}
			if before, digits, after := l.CutVersion(); before+digits+after != l.Text || strings.Trim(digits, "0123456789") != "" {
				t.Errorf("%q is cut into %q, %q and %q", l.Text, before, digits, after)
			}
		}
	})
}

func FuzzWithoutMedia(f *testing.F) {
	f.Add("v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio 4000/2 RTP/AVP 0\r\na=rtcp:4001 IN IP4 127.0.0.1\r\na=fmtp:0 x\r\n")
	f.Add("m=\nm=image 1 udptl\n a=rtpmap:")
	f.Fuzz(func(t *testing.T, sdp string) {
		out := string(sdpline.WithoutMedia([]byte(sdp)))
		if strings.Count(out, "\nc=") != 1 {
			t.Errorf("want one connection line: %q", out)
		}
		for line := range strings.Lines(out) {
			if strings.HasPrefix(line, "m=") && strings.Fields(line)[1] != "0" {
				t.Errorf("want port 0: %q", line)
			}
		}
	})
}
