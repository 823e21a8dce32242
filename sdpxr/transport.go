package sdpxr

import "github.com/xrsbc/xrsbc/internal/sdpline"

// Transport is how an RTP line is to be carried on the next leg, where that may
// differ from the leg that its SDP came from.
type Transport struct {
	// Secure and Feedback choose among RTP/AVP, RTP/AVPF, RTP/SAVP and RTP/SAVPF.
	Secure, Feedback bool
	// DTLS puts UDP/TLS before a secure profile. It counts only with ReplaceKeys.
	DTLS bool
	Mux  bool
	// ReplaceKeys removes every line that carries or negotiates keys, and writes
	// a crypto attribute for each value in Crypto.
	ReplaceKeys bool
	Crypto      []string
}

// mediaLine returns an m= line with the transport's profile. One that has it
// already keeps its spelling.
func (t *Transport) mediaLine(l sdpline.Line, m Media) string {
	if t == nil || t.Secure == m.Encrypted && t.Feedback == m.Feedback && (t.DTLS == m.DTLS || !t.ReplaceKeys) {
		return l.Text
	}
	return l.WithField(sdpline.ProfileField, t.Profile()).Text
}

// Profile returns the transport's name in an m= line.
func (t *Transport) Profile() string {
	profile := "RTP/AVP"
	if t.Secure {
		profile = "RTP/SAVP"
	}
	if t.Secure && t.DTLS {
		profile = "UDP/TLS/" + profile
	}
	if t.Feedback {
		profile += "F"
	}
	return profile
}

// removes reports whether an attribute has no place on the transport.
func (t *Transport) removes(name string, m Media) bool {
	if t == nil {
		return false
	}
	switch name {
	case "rtcp-mux", "rtcp-mux-only":
		return !t.Mux
	case "rtcp-fb", "rtcp-rsize":
		return m.Feedback && !t.Feedback
	case "crypto", "fingerprint", "setup", "tls-id", "zrtp-hash", "key-mgmt":
		return t.ReplaceKeys
	}
	return false
}

// additions returns the lines that a section lacks for the transport.
func (t *Transport) additions(m Media) []string {
	if t == nil {
		return nil
	}
	var lines []string
	if t.Mux && !m.Mux {
		lines = append(lines, "a=rtcp-mux")
	}
	for _, value := range t.Crypto {
		lines = append(lines, "a=crypto:"+value)
	}
	return lines
}
