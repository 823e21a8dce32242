package web

import (
	"context"
	"fmt"
	"net/http"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// failedOver is the trace of a call that went from UDP to TCP over IPv6, and then to TLS.
func failedOver(t *testing.T) *trace.Trace {
	const sdp = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 20000 RTP/AVP 0\r\n"
	addr, at := netip.MustParseAddrPort, time.Unix(1_800_000_000, 0).UTC()
	caller := trace.Packet{Kind: trace.UDP, Local: addr("127.0.0.1:5060"), Remote: addr("127.0.0.2:5060")}
	first := trace.Packet{Kind: trace.TCP, Local: addr("[::1]:5060"), Remote: addr("[2001:db8:aaaa:bbbb::2]:5070"), Callee: true}
	second := trace.Packet{Kind: trace.TLS, Local: addr("127.0.0.1:5061"), Remote: addr("127.0.0.3:5061"), Callee: true}
	all := &trace.Trace{Cut: 40, CutAt: 7, OmittedRTCP: 3}
	add := func(p trace.Packet, sent bool, line, method, body string) {
		if body != "" {
			line += "\r\nContent-Type: application/sdp"
		}
		at = at.Add(41 * time.Millisecond)
		p.Time, p.Sent = at, sent
		p.Data = fmt.Appendf(nil, "%s\r\nCall-ID: c\r\nCSeq: 1 %s\r\nSubject: <b>hi</b>\r\nContent-Length: %d\r\n\r\n%s", line, method, len(body), body)
		all.SIP = append(all.SIP, p)
	}
	add(caller, false, "INVITE sip:1@a SIP/2.0", "INVITE", sdp)
	add(first, true, "INVITE sip:1@b SIP/2.0", "INVITE", sdp)
	add(first, false, "SIP/2.0 503 Service Unavailable", "INVITE", "")
	add(first, true, "ACK sip:1@b SIP/2.0", "ACK", "")
	add(second, true, "INVITE sip:1@c SIP/2.0", "INVITE", sdp)
	add(second, false, "SIP/2.0 200 OK", "INVITE", sdp)
	add(caller, true, "SIP/2.0 200 OK", "INVITE", sdp)
	add(caller, false, "BYE sip:1@a SIP/2.0", "BYE", "")
	add(caller, true, "SIP/2.0 200 OK", "BYE", "")
	add(caller, true, "SIP/2.0 200 OK", "BYE", "")
	report, err := rtcp.Marshal([]rtcp.Packet{
		&rtcp.ReceiverReport{SSRC: 1, Reports: []rtcp.ReceptionReport{{SSRC: 2, FractionLost: 64}}}, rtcp.NewCNAMESourceDescription(1, "phone"),
	})
	check(t, err)
	all.RTCP = []trace.Packet{
		trace.OfRTCP(at.Add(time.Second), addr("127.0.0.2:4001"), addr("127.0.0.1:20001"), report, false, false),
		trace.OfRTCP(at.Add(time.Minute), addr("[::1]:30003"), addr("[2001:db8::2]:40001"), report, true, true),
	}
	return all
}

func tracesOf(byID map[string]*trace.Trace) Traces {
	return Traces{Find: func(_ context.Context, id string) (*trace.Trace, error) { return byID[id], nil }}
}

func TestTsharkReadsTheCapture(t *testing.T) {
	t.Parallel()
	call := lossyCall("c", "1", 1)
	r := newRig(t, setup{traces: tracesOf(map[string]*trace.Trace{call.ID: failedOver(t)})})
	a := r.send("GET /api/v1/calls/" + strings.ToLower(call.ID) + "/pcap")
	equal(t, "the file's name", a.header.Get("Content-Disposition"), "attachment; filename="+call.ID+".pcap")

	args := strings.Fields("-n -r - -T fields -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -o tcp.check_checksum:TRUE")
	for field := range strings.FieldsSeq("frame.time_relative ip.src ipv6.src udp.dstport tcp.dstport sip.Method sip.Status-Code rtcp.ssrc.fraction _ws.expert.message") {
		args = append(args, "-e", field)
	}
	tshark := exec.CommandContext(t.Context(), testenv.Program(t, "tshark"), args...)
	tshark.Stdin = strings.NewReader(a.body)
	out, err := tshark.Output()
	check(t, err)
	var got []string
	for line := range strings.Lines(string(out)) {
		got = append(got, strings.Join(strings.Fields(line), " "))
	}
	equal(t, "the packets", got, []string{
		"0.000000000 127.0.0.2 5060 INVITE",
		"0.041000000 ::1 5070 INVITE",
		"0.082000000 2001:db8:aaaa:bbbb::2 5060 503",
		"0.123000000 ::1 5070 ACK",
		"0.164000000 127.0.0.1 5060 INVITE",
		"0.205000000 127.0.0.3 5060 200",
		"0.246000000 127.0.0.1 5060 200",
		"0.287000000 127.0.0.2 5060 BYE",
		"0.328000000 127.0.0.1 5060 200",
		"0.369000000 127.0.0.1 5060 200",
		"1.369000000 127.0.0.2 20001 64",
		"60.369000000 ::1 40001 64",
	})
}

func TestMessagesOfACall(t *testing.T) {
	t.Parallel()
	whole := failedOver(t)
	r := newRig(t, setup{traces: tracesOf(map[string]*trace.Trace{"A": whole, "NG": {NoSIP: true, RTCP: whole.RTCP}})})
	got := get[ladder](r, "/api/v1/calls/a/sip")
	equal(t, "the 503", got.Messages[2], message{
		Time: whole.SIP[2].Time, Leg: "callee", Direction: "inbound", Transport: "tcp", From: "[2001:db8:aaaa:bbbb::2]:5070", To: "[::1]:5060",
		StartLine: "SIP/2.0 503 Service Unavailable", CSeq: "1 INVITE", Text: string(whole.SIP[2].Data),
	})
	equal(t, "the counts", []int{len(got.Messages), got.Omitted, got.Messages[7].OmittedBefore, got.RTCPPackets}, []int{10, 40, 40, 2})
	r.expect("GET /api/v1/calls/a/sip", http.StatusOK, "lacks 40 of the messages")
	r.expect("GET /api/v1/calls/ng/sip", http.StatusOK, "its SIP did not pass through xrsbc")
	r.expect("GET /api/v1/calls/ng/pcap", http.StatusOK, "phone")
}

func TestCallWithoutATraceSaysWhy(t *testing.T) {
	t.Parallel()
	good, lossy, foreign := goodCall("good", "1", 1), lossyCall("lossy", "2", 1), lossyCall("foreign", "3", 1)
	lossy.Legs[0].Signalling, foreign.Node = &record.Signalling{Transport: "udp"}, "sbc-2"
	redis := store.RedisConfig{URL: testenv.StartRedis(t).URL()}
	newRig(t, setup{stored: []*record.Call{foreign}, redis: redis})
	r, off := newRig(t, setup{stored: []*record.Call{good, lossy}, redis: redis}), newRig(t, setup{stored: []*record.Call{lossy}, traces: Traces{Keep: trace.KeepNone}})
	testenv.Eventually(t, "the other node's record", func() bool { return r.send("GET /api/v1/calls/"+foreign.ID+"?source=redis").status == http.StatusOK })
	for _, tt := range []struct {
		rig      *rig
		id, want string
	}{
		{r, good.ID, "set trace.keep to all"}, {r, lossy.ID, "before this one was stored"},
		{r, foreign.ID, "Node sbc-2 carried this call"}, {off, lossy.ID, "trace.keep is none"},
	} {
		tt.rig.expect("GET /api/v1/calls/"+tt.id+"/sip", http.StatusOK, tt.want)
		tt.rig.expect("GET /api/v1/calls/"+tt.id+"/pcap", http.StatusNotFound, tt.want)
	}
	r.expect("GET /api/v1/calls/unknown/sip", http.StatusNotFound, "has that ID")
}

func testLadder(t *testing.T, chromium viewer) {
	call, good := lossyCall("c", "1", 1), goodCall("good", "2", 1)
	b := chromium.newTab(newRig(t, setup{
		stored: []*record.Call{call, good}, traces: tracesOf(map[string]*trace.Trace{call.ID: failedOver(t)}), access: Access{Token: token},
	}), "401")
	b.Open("")
	b.Evaluate(`sessionStorage.setItem("xrsbc-token", %q)`, token)
	b.Open("calls/" + good.ID)
	b.Sees(labelled("SIP"), "No trace was kept")

	b.Open("calls/" + call.ID)
	b.Sees(".ladder", "TCP [2001:db8:aaaa:bbbb::2]:5070 0.041 To the callee: INVITE SDP 0.082 From the callee: 503 Service Unavailable INVITE")
	b.Sees(".ladder", "40 left out 0.287 From the caller: BYE")
	b.Sees(".ladder .caller.leftwards", "200 OK BYE, repeat")
	b.TabTo(".ladder summary")
	b.Press(kb.Enter)
	b.Sees(".ladder [open] pre", "Subject: <b>hi</b>")
	b.Resize(360, 800)
	b.WaitUntil("document.documentElement.scrollWidth <= innerWidth")

	name, saved := b.Save(labelled("SIP"), "")
	equal(t, "the capture's name", name, call.ID+".pcap")
	equal(t, "the capture", saved, b.send("GET /api/v1/calls/"+call.ID+"/pcap", "Authorization: Bearer "+token).body)
}
