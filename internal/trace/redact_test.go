package trace

import (
	"bytes"
	"testing"
)

func TestSecretsAreBlanked(t *testing.T) {
	for _, tt := range [][2]string{
		{"Authorization: Digest a=1\r\nTo: b\r\n", "Authorization: XXXXXX XXX\r\nTo: b\r\n"},
		{"PROXY-authorization :a,\r\n\tb\r\n c\r\nTo: b", "PROXY-authorization :XX\r\n\tX\r\n X\r\nTo: b"},
		{"Authorization:\r\n a\r\n", "Authorization:\r\n X\r\n"},
		{"Authentication-Info: a\n", "Authentication-Info: X\n"},
		{"a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:ab|1;inline:c\r\na=ptime:20", "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:XXXXXXXXXXXXX\r\na=ptime:20"},
		{"a=CRYPTO: odd key\n", "a=CRYPTO: XXX XXX\n"},
		{"k=clear:a\r\na=key-mgmt:mikey b\r\na=ice-pwd:c", "k=XXXXXXX\r\na=key-mgmt:XXXXX X\r\na=ice-pwd:X"},
		{"a=crypto 1 AES_CM_128_HMAC_SHA1_80 inline:ab \r\n", "a=crypto 1 AES_CM_128_HMAC_SHA1_80 inline:XX \r\n"},
		{"s=-\ra= crypto:ab\n\x00K=c\n", "s=-\ra= crypto:XX\n\x00K=X\n"},
		{"a=crypto:1 S inline:ab\r\n cd\r\na=ptime:20", "a=crypto:1 S inline:XX\r\n XX\r\na=ptime:20"},
		{"k: 100rel\r\nWWW-Authenticate: Digest\r\n", "k: 100rel\r\nWWW-Authenticate: Digest\r\n"},
		{"INVITE sip:a:pw@b:5060 SIP/2.0\r\nTo: <sip:b:5060>,<sip:c@d>", "INVITE sip:a:XX@b:5060 SIP/2.0\r\nTo: <sip:b:5060>,<sip:c@d>"},
	} {
		got := []byte(tt[0])
		if Redact(got); string(got) != tt[1] {
			t.Errorf("got %q, want %q", got, tt[1])
		}
	}
}

func TestDigitsAreBlanked(t *testing.T) {
	const info, notify = "INFO sip:a SIP/2.0\r\n", "NOTIFY sip:a SIP/2.0\r\n"
	for _, tt := range [][3]string{
		{info + "Content-Type: application/dtmf-relay", "Signal= 5\r\nDuration=160\r\n", "Signal= X\r\nDuration=160\r\n"},
		{info + "Content-Type: application/dtmf-relay", "Duration=160\nSignal=5\n", "Duration=160XXXXXXXXXX"},
		{"\r\n" + info + "c: application/vnd.nortelnetworks.digits", "d=5\r\n", "XXX\r\n"},
		{"SIP/2.0 200 OK\r\nCSeq: 2 INFO", "5", "X"},
		{notify + "c:\r\n Application/KPML-Response+xml", `<k digits="1"/>`, "XXXXXXXXXXXXXXX"},
		{notify + "Content-Type: audio/telephone-event", "\x01\x80\x00\x20", "XXXX"},
		{notify + "Content-Type: multipart/mixed", "--b\r\nc: application/dtmf\r\n\r\n5", "XXX\r\nXXXXXXXXXXXXXXXXXXX\r\n\r\nX"},
		{notify + "e: gzip", "\x1f\x8b", "XX"},
		{notify + "Content-Type: message/sipfrag", "SIP/2.0 200 OK", "SIP/2.0 200 OK"},
		{notify + "Content-Type: multipart/mixed", "m=audio 4 RTP/AVP 101\r\na=rtpmap:101 telephone-event/8000", "m=audio 4 RTP/AVP 101\r\na=rtpmap:101 telephone-event/8000"},
	} {
		got, want := []byte(tt[0]+"\r\n\r\n"+tt[1]), tt[0]+"\r\n\r\n"+tt[2]
		if Redact(got); string(got) != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func FuzzRedact(f *testing.F) {
	f.Add([]byte("INFO sip:a:b@c SIP/2.0\r\nAuthorization: a\r\n b\r\n\r\na=crypto:1 X inline:y"))
	f.Fuzz(func(t *testing.T, message []byte) {
		got := bytes.Clone(message)
		Redact(got)
		for i := range got {
			if got[i] != message[i] && got[i] != 'X' {
				t.Fatalf("%q became %q", message, got)
			}
		}
	})
}
