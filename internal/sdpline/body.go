package sdpline

import "strings"

// WithSessionLine returns a body with one more line at the end of its session level.
func WithSessionLine(sdp, text string) string {
	lines := Split(sdp)
	session, _ := lines.Sections()
	out := session.Add(text, lines.Ending()).AppendTo(nil)
	return string(lines[len(session):].AppendTo(out))
}

// WithoutMedia returns a description with the streams and formats of sdp, but
// port 0 and no address. As an answer it declines them all, and anywhere else it
// lists capabilities (RFC 3264 §6, §9).
func WithoutMedia(sdp []byte) []byte {
	out := []byte("v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n")
	for _, l := range Split(string(sdp)) {
		if l.Kind() != 'm' && !l.IsAttribute("rtpmap") && !l.IsAttribute("fmtp") {
			continue
		}
		switch fields := strings.Fields(l.Value()); {
		case l.Kind() == 'm' && len(fields) >= FormatsField:
			fields[PortField] = "0"
			out = append(out, "m="+strings.Join(fields, " ")+"\r\n"...)
		case l.Kind() == 'a' && len(fields) > 1:
			out = append(out, "a="+strings.Join(fields, " ")+"\r\n"...)
		}
	}
	return out
}
