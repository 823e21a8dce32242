//go:build linux

package test

import (
	"fmt"
	"strings"
	"testing"
)

// These build SIPp scenarios whose requests follow the proxy's route set.

func sippScenario(t *testing.T, steps ...string) []string {
	t.Helper()
	xml := `<?xml version="1.0"?>` + "\n" + `<scenario name="call">` + "\n" + strings.Join(steps, "\n") + "\n</scenario>\n"
	return []string{"-sf", writeFile(t, t.TempDir(), "scenario.xml", xml)}
}

func sippSend(headers, sdp string) string {
	if sdp != "" {
		headers += "\nContent-Type: application/sdp"
	}
	retransmit := ""
	if method, _, _ := strings.Cut(headers, " "); method != "ACK" && method != "SIP/2.0" {
		retransmit = ` retrans="500"`
	}
	return fmt.Sprintf("<send%s><![CDATA[\n%s\nContact: <sip:sipp@[local_ip]:[local_port]>\nContent-Length: [len]\n\n%s\n]]></send>",
		retransmit, headers, sdp)
}

func sippSDP(port string, version int, attributes ...string) string {
	return fmt.Sprintf("v=0\no=- 1 %d IN IP4 [local_ip]\ns=-\nc=IN IP4 [media_ip]\nt=0 0\nm=audio %s RTP/AVP 0\n%s",
		version, port, strings.Join(attributes, "\n"))
}

// callerRequest belongs to the first INVITE's transaction unless it is inDialogue.
func callerRequest(method string, seq int, inDialogue bool, sdp string) string {
	target, branch, more := "sip:1000@[remote_ip]:[remote_port]", "z9hG4bK-[pid]-[call_number]", ""
	if inDialogue {
		target, branch, more = "[next_url]", "[branch]", "\n[routes]"
	}
	if inDialogue || method == "ACK" {
		more = "[peer_tag_param]" + more
	}
	return sippSend(fmt.Sprintf(`%[1]s %[2]s SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=%[3]s
Max-Forwards: 70
From: <sip:alice@example.com>;tag=a[call_number]
To: <sip:1000@example.com>%[4]s
Call-ID: [call_id]
CSeq: %[5]d %[1]s`, method, target, branch, more, seq), sdp)
}

// calleeResponse answers the last request, adding a tag unless it is empty.
func calleeResponse(status, tag, sdp string) string {
	if tag != "" {
		tag = ";tag=" + tag
	}
	return sippSend("SIP/2.0 "+status+"\n[last_Via:]\n[last_Record-Route:]\n[last_From:]\n[last_To:]"+tag+"\n[last_Call-ID:]\n[last_CSeq:]", sdp)
}

func sippExpect(method string) string { return `<recv request="` + method + `"/>` }

const (
	sippTrying   = `<recv response="100" optional="true"/>`
	sippAnswered = sippTrying + `<recv response="180" optional="true"/><recv response="200" rrs="true"/>`
	sippPlay     = `<nop><action><exec rtp_stream="tone.ulaw,-1,0"/></action></nop>`
	sippPlayOnce = `<nop><action><exec rtp_stream="tone.ulaw,1,0"/></action></nop>`
	sippTalk     = `<recv request="INFO"/>` // see talkBySIPp
)

// callerInvites makes an offer that asks for XR, and acknowledges the answer.
func callerInvites(seq int, xr string) string {
	return callerRequest("INVITE", seq, seq > 1, sippSDP("[rtpstream_audio_port]", seq, "a=rtcp-xr:"+xr)) +
		sippAnswered + callerRequest("ACK", seq, true, "")
}

func callerHangsUp(seq int) string {
	return callerRequest("BYE", seq, true, "") + `<recv response="200"/>`
}

var (
	callerCancels = callerRequest("INVITE", 1, false, sippSDP("[media_port]", 1)) + sippTrying + `<recv response="180"/>` +
		callerRequest("CANCEL", 1, false, "") + `<recv response="200"/><recv response="487"/>` + callerRequest("ACK", 1, false, "")

	calleeHearsBye = sippExpect("BYE") + calleeResponse("200 OK", "", "")

	// A final response needs the INVITE's Via headers, which a later request lacks.
	calleeKeepsVias = `<recv request="INVITE"><action><ereg regexp="Via:[[:print:]]*[[:space:]]+Via:[[:print:]]*" search_in="msg" assign_to="vias"/></action></recv>`

	calleeOnlyRings = calleeKeepsVias +
		calleeResponse("180 Ringing", "loser", "") + sippExpect("CANCEL") + calleeResponse("200 OK", "loser", "") +
		sippSend("SIP/2.0 487 Request Terminated\n[$vias]\n[last_From:]\n[last_To:];tag=loser\n[last_Call-ID:]\nCSeq: 1 INVITE", "") +
		sippExpect("ACK")
)

// The caller and the callee first name a port that nobody has, and their own only in the PRACK and its reply.
var (
	callerOffersInPRACK = callerRequest("INVITE", 1, false, sippSDP("9", 1)) + sippTrying + `<recv response="183" rrs="true"/>` +
		strings.Replace(callerRequest("PRACK", 2, true, sippSDP("[rtpstream_audio_port]", 2, "a=rtcp-xr:voip-metrics")), "CSeq:", "RAck: 1 1 INVITE\nCSeq:", 1) +
		`<recv response="200"/><recv response="200"/>` + callerRequest("ACK", 1, true, "")

	calleeAnswersInPRACK = calleeKeepsVias +
		calleeResponse("183 Session Progress\nRequire: 100rel\nRSeq: 1", "winner", sippSDP("9", 1)) +
		sippExpect("PRACK") + calleeResponse("200 OK", "", sippSDP("[media_port]", 2)) +
		sippSend("SIP/2.0 200 OK\n[$vias]\n[last_From:]\n[last_To:]\n[last_Call-ID:]\nCSeq: 1 INVITE", "") + sippExpect("ACK")
)

func calleeAnswers(tag string) string {
	return sippExpect("INVITE") + calleeResponse("200 OK", tag, sippSDP("[media_port]", 1)) + sippExpect("ACK")
}
