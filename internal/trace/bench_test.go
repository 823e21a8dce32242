package trace

import (
	"crypto/rand"
	"fmt"
	"runtime"
	"testing"
)

// ordinaryCall returns the messages of a B2BUA's call: ten that set it up, and four that end it.
func ordinaryCall() (d Dialog, packets []Packet) {
	var legs [2][]string
	for leg, host := range []string{"198.51.100.17", "203.0.113.140"} {
		d.CallIDs[leg] = rand.Text() + "@" + host
		fromTag, toTag := rand.Text()[:12], ";tag="+rand.Text()[:12]
		message := func(line, branch, toTag, cseq, more string, port int) string {
			body := ""
			if port != 0 {
				more += "Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, UPDATE, INFO, REFER, NOTIFY\r\nSupported: timer, 100rel, replaces\r\n" +
					"Session-Expires: 1800\r\nContent-Type: application/sdp\r\n"
				body = fmt.Sprintf("v=0\r\no=- %[2]d9817 %[2]d9818 IN IP4 %[1]s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %[2]d RTP/AVP 8 0 18 101\r\n"+
					"a=rtpmap:8 PCMA/8000\r\na=rtpmap:0 PCMU/8000\r\na=rtpmap:18 G729/8000\r\na=fmtp:18 annexb=no\r\n"+
					"a=rtpmap:101 telephone-event/8000\r\na=fmtp:101 0-16\r\na=ptime:20\r\na=sendrecv\r\na=rtcp-xr:voip-metrics\r\n", host, port)
			}
			return fmt.Sprintf("%s\r\nVia: SIP/2.0/UDP %s:5060;rport;branch=z9hG4bK%s\r\nFrom: \"Reception\" <sip:+442079460018@%[2]s>;tag=%[4]s\r\n"+
				"To: <sip:+441632960083@%[2]s>%[5]s\r\nCall-ID: %s\r\nCSeq: %s\r\n%sContent-Length: %d\r\n\r\n%s",
				line, host, branch, fromTag, toTag, d.CallIDs[leg], cseq, more, len(body), body)
		}
		uri, invite, bye := " sip:+441632960083@"+host+" SIP/2.0", rand.Text(), rand.Text()
		contact := "Contact: <sip:+442079460018@" + host + ":5060>\r\nUser-Agent: Example PBX 20.5\r\n"
		legs[leg] = []string{
			message("INVITE"+uri, invite, "", "1 INVITE", "Max-Forwards: 70\r\nP-Asserted-Identity: <sip:+442079460018@"+host+">\r\n"+contact, 20002+leg),
			message("SIP/2.0 100 Trying", invite, "", "1 INVITE", "", 0),
			message("SIP/2.0 180 Ringing", invite, toTag, "1 INVITE", contact, 0),
			message("SIP/2.0 200 OK", invite, toTag, "1 INVITE", contact, 31874+leg),
			message("ACK"+uri, rand.Text(), toTag, "1 ACK", "Max-Forwards: 70\r\n", 0),
			message("BYE"+uri, bye, toTag, "2 BYE", "Max-Forwards: 70\r\n", 0),
			message("SIP/2.0 200 OK", bye, toTag, "2 BYE", "", 0),
		}
	}
	for i := range 2 * len(legs[0]) {
		p := sip("", "")
		p.Remote, p.Data = p.Local, []byte(legs[i%2][i/2])
		packets = append(packets, p)
	}
	return d, packets
}

// setUp takes a call as far as its talking.
func setUp(r *Recorder, id string, d Dialog, packets []Packet) *Tape {
	tape := r.Begin(d, &packets[0])
	tape.Name(id)
	for _, p := range packets[1:10] {
		r.AddSIP(p)
	}
	tape.tend(tape.heard + packAfter)
	return tape
}

// stopped returns a recorder that never sweeps.
func stopped() *Recorder {
	r := NewRecorder(Config{Save: func(string, []byte) {}})
	r.Close()
	return r
}

// BenchmarkCall is all the work for one call's SIP, its compression included.
func BenchmarkCall(b *testing.B) {
	d, packets := ordinaryCall()
	for _, kept := range []bool{false, true} {
		b.Run(fmt.Sprint("kept=", kept), func(b *testing.B) {
			r := stopped()
			b.ReportAllocs()
			for b.Loop() {
				tape := setUp(r, "id", d, packets)
				if r.AddSIP(packets[10]); kept {
					tape.End(failed)
				} else {
					tape.End(good)
				}
				for _, p := range packets[11:] {
					r.AddSIP(p)
				}
				if r.watched = r.watched[:0]; kept {
					r.store(tape)
				}
			}
			b.ReportMetric(float64(sizeOf(packets)), "SIP-B")
		})
	}
}

// BenchmarkMemory is the heap that each of many running calls holds.
func BenchmarkMemory(b *testing.B) {
	const calls = 2000
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for b.Loop() {
		r, before := stopped(), heap()
		for range calls {
			d, packets := ordinaryCall()
			tape := setUp(r, rand.Text(), d, packets)
			tape.AddRTCP(report(b, 1, 0, false))
			tape.AddRTCP(report(b, 1, 0, true))
		}
		b.ReportMetric((heap()-before)/calls, "B/call")
		runtime.KeepAlive(r)
	}
}
