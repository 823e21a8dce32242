package sipmsg

import (
	"strings"
	"testing"
)

func TestDropSDP(t *testing.T) {
	const sdp, isup = "Content-Type: application/sdp\r\n\r\nv=0\r\n", "Content-Type: application/isup\r\n\r\n\x06\r\n"
	multipart := func(parts ...string) string {
		return "--b\r\n" + strings.Join(parts, "\r\n--b\r\n") + "\r\n--b--\r\n"
	}
	for body, want := range map[string]string{
		multipart(isup):                 multipart(isup),
		multipart(sdp, isup):            multipart(isup),
		multipart(isup, sdp):            multipart(isup),
		multipart(isup, sdp, isup, sdp): multipart(isup, isup),
		multipart(sdp, sdp):             "",
	} {
		m := &Message{Body: []byte(body)}
		m.Add("Content-Type", "multipart/mixed;boundary=b")
		if m.DropSDP(); string(m.Body) != want {
			t.Errorf("%q became %q, want %q", body, m.Body, want)
		}
	}
}

func FuzzDropSDP(f *testing.F) {
	f.Add("--b\r\nContent-Type: application/sdp\r\n\r\nv=0\r\n--b\r\n\r\ntext\r\n--b--\r\n")
	f.Fuzz(func(t *testing.T, body string) {
		m := &Message{Body: []byte(body)}
		m.Add("Content-Type", "multipart/mixed;boundary=b")
		if m.DropSDP(); m.SDP() != nil || len(m.Body) > len(body) {
			t.Errorf("%q became %q", body, m.Body)
		}
	})
}
