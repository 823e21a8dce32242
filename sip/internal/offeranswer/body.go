package offeranswer

import (
	"strings"

	"github.com/xrsbc/xrsbc/sip/internal/message"
)

// withholdSDP takes the addresses out of a description that is neither offer nor answer.
func withholdSDP(m *message.Message) { m.EditSDP(Decline) }

// replaceSDP puts sdp in the place of the first description in m. Any other is
// withheld, because its media would pass the SBC by.
func replaceSDP(m *message.Message, sdp []byte) {
	replaced := false
	m.EditSDP(func(old []byte) []byte {
		if replaced {
			return Decline(old)
		}
		replaced = true
		return sdp
	})
}

// Decline returns a description with the streams and formats of sdp, but
// port 0 and no address. As an answer it declines them all, and anywhere else it
// lists capabilities (RFC 3264 §6, §9).
func Decline(sdp []byte) []byte {
	out := []byte("v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n")
	for line := range strings.Lines(string(sdp)) {
		fields := strings.Fields(line)
		switch {
		case len(fields) > 2 && strings.HasPrefix(fields[0], "m="):
			fields[1] = "0"
		case len(fields) > 1 && (strings.HasPrefix(fields[0], "a=rtpmap:") || strings.HasPrefix(fields[0], "a=fmtp:")):
		default:
			continue
		}
		out = append(out, strings.Join(fields, " ")+"\r\n"...)
	}
	return out
}
