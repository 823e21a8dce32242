package analyze

import (
	"bytes"
	"encoding/json"
	"testing"
	"time"
)

func TestSetupAtAProxy(t *testing.T) {
	const proxy, cheap = "198.51.100.7:5060", "198.51.100.8:5060"
	s := &scene{TB: t}
	send := func(ms int, src, dst string, m message, number, headers string) {
		text := bytes.Replace(m.bytes(), []byte("sip:bob@example.com SIP"), []byte("sip:"+number+"@example.com SIP"), 1)
		s.udp(time.Duration(ms)*time.Millisecond, src, dst, bytes.Replace(text, []byte("CSeq"), []byte(headers+"CSeq"), 1))
	}
	on := func(branch, start string) message { return message{start: start, cseq: "1 INVITE", branch: branch} }
	send(0, aliceSIP, proxy, on("", "INVITE"), "0161", "P-Asserted-Identity: <tel:+33-12>\r\n")
	send(10, proxy, cheap, on("p1", "INVITE"), "44161", "")
	send(510, proxy, cheap, on("p1", "INVITE"), "44161", "")
	send(600, cheap, proxy, on("p1", "503"), "", "")
	send(610, proxy, bobSIP, on("p2", "INVITE"), "+44161", "")
	send(900, bobSIP, proxy, on("p2", "180"), "", "")
	send(910, proxy, aliceSIP, on("", "180"), "", "")
	send(2000, bobSIP, proxy, on("p2", "486"), "", "")
	send(2010, proxy, aliceSIP, on("", "486"), "", "Reason: Q.850;cause=17\r\n")
	calls, _ := s.run()
	expect(t, calls, "call rejected by callee (486)")
	c := calls[0]
	got, err := json.Marshal([]any{c.Dialled, c.Routed, c.Asserted, c.PostDialDelayMS, c.End.Q850Cause, c.End.Detail, c.Attempts})
	equal(t, "the error", err, nil)
	equal(t, "the setup", string(got), `["0161","+44161","+3312",910,17,"The callee refused the call with 486 Reason (Q.850 cause 17).",[`+
		`{"trunk":"","target":"udp://`+cheap+`","sip_status":503,"duration_ms":590,"detail":"The target refused the call with 503 Reason."},`+
		`{"trunk":"","target":"udp://`+bobSIP+`","sip_status":486,"duration_ms":1390,"detail":"The target refused the call with 486 Reason."}]]`)
}
