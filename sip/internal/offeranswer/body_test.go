package offeranswer

import (
	"strings"
	"testing"
)

func FuzzDecline(f *testing.F) {
	f.Add("v=0\r\nc=IN IP4 127.0.0.1\r\nm=audio 4000/2 RTP/AVP 0\r\na=rtcp:4001 IN IP4 127.0.0.1\r\na=fmtp:0 x\r\n")
	f.Add("m=\nm=image 1 udptl\n a=rtpmap:")
	f.Fuzz(func(t *testing.T, sdp string) {
		out := string(Decline([]byte(sdp)))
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
