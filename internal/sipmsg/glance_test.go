package sipmsg

import "testing"

func TestContinues(t *testing.T) {
	for text, want := range map[string]bool{
		"SIP/2.0 180 Ringing\r\n":                           true,
		"CANCEL sip:b SIP/2.0\r\nTo: <sip:b>\r\n":           true,
		"\r\nBYE sip:b SIP/2.0\nt : sip:b\n ; TAG = 1\n":    true,
		"INVITE sip:b SIP/2.0\r\nTo: <sip:b;tag=1>\r\n":     false,
		"INVITE sip:b SIP/2.0\r\nFrom: <sip:a>;tag=1\r\n":   false,
		"INVITE sip:b SIP/2.0\r\n\r\nTo: <sip:b>;tag=1\r\n": false,
		"": false,
	} {
		equal(t, text, Continues([]byte(text)), want)
	}
}
