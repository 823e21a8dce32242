package sipmsg

import "testing"

func FuzzPeekCallID(f *testing.F) {
	const rest = "Via: SIP/2.0/UDP a;branch=z9hG4bK1\r\nFrom: <sip:a@a>;tag=1\r\nTo: <sip:b@b>\r\nCSeq: 1 BYE\r\nMax-Forwards: 70\r\n"
	for _, header := range []string{"Call-ID: a@b", "I :a", "Call-Info: <sip:a>\r\ncall-id:\r\n a "} {
		f.Add([]byte("\r\nBYE sip:b@b SIP/2.0\r\n" + rest + header + "\r\n\r\n"))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		got := PeekCallID(data)
		if m, err := Parse(data); err == nil && string(got) != m.CallID() {
			t.Errorf("got %q, and Parse %q", got, m.CallID())
		}
	})
}
