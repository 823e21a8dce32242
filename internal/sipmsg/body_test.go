package sipmsg

import (
	"strings"
	"testing"
)

const (
	oldSDP = "v=0\r\ns=old\r\n"
	newSDP = "v=0\r\ns=longer\r\n"

	nestedType = "c: Multipart/Mixed ; Boundary=\"a b\"\r\n"
	nestedBody = "preamble\r\n--a b\r\nContent-Type: application/isup\r\n\r\n\x01\x00\r\n--a bc\r\nContent-Type: application/sdp\r\n\r\n\xff" +
		"\r\n--a b \r\nContent-Type: multipart/alternative;boundary=in\r\n\r\n" +
		"--in\r\n\r\nplain text\r\n--in\r\ncontent-type:\r\n APPLICATION/SDP\r\nContent-Length: 12\r\n\r\n" + oldSDP + "\r\n--in--" +
		"\r\n--a b--\r\nepilogue"
)

func TestOnlyTheSDPChanges(t *testing.T) {
	const mixed = "Content-Type: multipart/mixed;boundary=b\r\n"
	for name, c := range map[string]struct{ kind, body string }{
		"whole body": {"Content-Type: application/SDP;charset=utf-8\r\n", oldSDP},
		"nested":     {nestedType, nestedBody},
		"LF only":    {mixed, "--b\nContent-Type: application/sdp\n\n" + oldSDP + "\n--b\n\nx\n--b--\n"},
		"two parts":  {mixed, strings.Repeat("--b\r\nContent-Type: application/sdp\r\n\r\n"+oldSDP+"\r\n", 2) + "--b--"},
		"not closed": {mixed, "--b\r\nContent-Type: application/sdp\r\n\r\n" + oldSDP},
	} {
		t.Run(name, func(t *testing.T) {
			m := mustParse(t, options+c.kind+"\r\n"+c.body)
			equal(t, "SDP", string(m.SDP()), oldSDP)
			edited := m.Clone()
			edited.EditSDP(func([]byte) []byte { return []byte(newSDP) })
			equal(t, "body", string(edited.Body), strings.NewReplacer(oldSDP, newSDP, "Length: 12", "Length: 15").Replace(c.body))
			equal(t, "headers", lines(edited), lines(m))
			equal(t, "original body", string(m.Body), c.body)
		})
	}
}

func TestBodiesWithoutSDP(t *testing.T) {
	for _, rest := range []string{
		"Content-Type: application/sdp\r\n\r\n",
		"Content-Type: application/dtmf-relay\r\n\r\nSignal=1",
		"Content-Type: multipart/mixed;boundary=b\r\n\r\n--b\r\n--b--\r\nContent-Type: application/sdp\r\n\r\n" + oldSDP,
	} {
		equal(t, rest, mustParse(t, options+rest).SDP(), nil)
	}
}
