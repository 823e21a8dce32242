package sip

import (
	"fmt"
	"testing"
)

func TestEmergencyCallKeepsItsLocation(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		const location = "<presence/>"
		passing := []string{
			"Geolocation: <cid:here@a.invalid>", "Geolocation-Routing: yes", "Content-ID: <here@a.invalid>", "Supported: geolocation",
			"Call-Info: <https://a.invalid/device>;purpose=EmergencyCallData.DeviceInfo", "Content-Type: application/pidf+xml",
		}
		a, b := r.start()
		a.target, a.remote = "urn:service:sos", "<urn:service:sos>"
		sent, invite := ring(a, b, append(passing, "\n"+location)...)
		contains(t, invite.raw, append(passing, "INVITE urn:service:sos ", location)...)
		b.respond(invite, 424, "Geolocation-Error: 100")
		b.expect("ACK")
		equal(t, "Geolocation-Error", a.refused(sent, 424).get("Geolocation-Error"), "100")
		r.ended("rejected by callee, 424")
	})
}

// The first form is that of RFC 4904 §7.2. Some switches use the second.
func TestTrunkGroupsPass(t *testing.T) {
	r := newRig(t, B2BUA)
	r.start()
	for _, form := range []string{"sip:+15550100;tgrp=TG-1;trunk-context=example.com@%s;user=phone", "sip:100@%s;tgrp=TG-1;trunk-context=+1-630;otg=x"} {
		a, b := r.caller(r.west, "0"), r.party(r.east)
		a.target = fmt.Sprintf(form, a.server)
		_, invite := ring(a, b, a.sdp(), "Contact: <"+fmt.Sprintf(form, a.addr)+">")
		equal(t, "Request-URI", invite.uri(), fmt.Sprintf(form, b.addr))
		equal(t, "the INVITE's Contact", b.target, fmt.Sprintf(form, b.server))
		pickUp(a, b, invite, b.sdp(), "Contact: <"+fmt.Sprintf(form, b.addr)+">")
		equal(t, "the 200's Contact", a.target, fmt.Sprintf(form, a.server))
		r.finish(a, b)
	}
}

func TestMessageWaitingIndication(t *testing.T) {
	const summary = "Messages-Waiting: yes\r\nMessage-Account: sip:vm@%s\r\nVoice-Message: 2/8 (0/2)\r\n"
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		parts := []string{"Event: message-summary", "Subscription-State: terminated", "Content-Type: application/simple-message-summary"}
		sent := a.request("NOTIFY", append(parts, "\n"+fmt.Sprintf(summary, a.addr))...)
		notify := b.expect("NOTIFY")
		contains(t, notify.raw, append(parts, "NOTIFY sip:1234@"+b.addr.String(), "Max-Forwards: 69")...)
		account := a.addr
		if r.config.Mode == B2BUA {
			account = b.server
			lacks(t, notify.raw, secrets(a)...)
		}
		equal(t, "the summary", notify.body, fmt.Sprintf(summary, account))
		b.respond(notify, 404)
		equal(t, "the response's Via", a.expect("404 NOTIFY").get("Via"), sent.get("Via"))
	})
}

func TestPhoneBehindNATGetsAPathUnasked(t *testing.T) {
	t.Parallel()
	for _, forced := range []bool{true, false} {
		t.Run(fmt.Sprint("force_rport=", forced), func(t *testing.T) {
			r := newRig(t, Proxy)
			r.access.ForceRport, r.core.Sources = forced, []Source{hostOf(r.east)}
			phone, registrar := r.start()
			phone.request("REGISTER", "Supported: gruu", "Contact: <sip:phone@behind-nat.invalid>")
			register := registrar.expect("REGISTER")
			if !forced {
				equal(t, "what was added", register.get("Path")+register.get("Supported"), "gruu")
				return
			}
			equal(t, "Supported", register.get("Supported"), "gruu, path")
			a, b := r.caller(r.east, "1"), r.party(r.west)
			a.target, a.routes = "sip:phone@behind-nat.invalid", []string{register.get("Path")}
			connect(a, b)
			r.finish(a, b)
		})
	}
}

func TestReleaseCompleteReachesTheSender(t *testing.T) {
	const isup, release, complete = "Content-Type: application/isup;version=itu-t92+", "\x0c\x02\x00\x02\x80\x90", "\x10\x00"
	bothModes(t, func(t *testing.T, r *rig) {
		a, b := r.start()
		connect(a, b)
		a.request("BYE", isup, "\n"+release)
		equal(t, "the REL", b.accept("BYE", isup, "\n"+complete).body, release)
		contains(t, a.receive("200 BYE").raw, isup, complete)
		r.ended("bye by caller, 200")
	})
}

func TestReleaseIsAnsweredWhateverTheFarEndDoes(t *testing.T) {
	r := newRig(t, B2BUA)
	r.start()
	for _, isSilent := range []bool{false, true} {
		a, b := r.caller(r.west, "1"), r.party(r.east)
		connect(a, b)
		a.request("BYE", "Content-Type: application/isup", "\n\x0c")
		bye := b.receive("BYE")
		if isSilent {
			r.skip(4 * slowT1)
			a.receive("200 BYE")
		}
		b.respond(bye, 481)
		if !isSilent {
			a.receive("200 BYE")
		}
		r.ended("bye by caller, 200")
	}
}
