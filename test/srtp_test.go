//go:build linux

package test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestLinphoneCallsAPlainPhoneOverSRTP(t *testing.T) {
	t.Parallel()
	ctx, h := deadline(t), isolated(t)
	linphone, _ := startLinphone(t, h)
	linphone.enter("param sip media_encryption srtp")
	callee, media := h.agent(t), h.media(t, phone.MediaConfig{XR: "a=rtcp-xr:voip-metrics", ReportInterval: time.Second})
	s := checked.serveConfig(t, h, fmt.Sprintf(`
sip: {listen: ["udp://127.0.0.1:0"]}
media: {address: 127.0.0.1, forwarder: userspace}
trunks:
  access: {sources: [127.0.0.1], media: {srtp: require}}
  core: {targets: ["udp://%s"], media: {srtp: refuse}}
routes: [{from: access, to: core}]
`, callee.Addr())+deepBuffer)
	wire := h.sniff(t)

	linphone.enter("call sip:1000@" + s.sip.String())
	call, err := callee.Accept(ctx)
	must(t, err)
	if offer := string(call.RemoteSDP); !strings.Contains(offer, " RTP/AVP ") || strings.Contains(offer, "a=crypto") {
		t.Fatalf("the callee was not offered plain RTP:\n%s", offer)
	}
	must(t, call.Answer(ctx, media))
	keepSending(t, media)

	// Linphone can report on the callee's stream only if it could decrypt it, and
	// can echo a sender report only if it could decrypt the SBC's RTCP.
	_, err = media.Wait(ctx, func(r phone.Received) bool {
		return slices.ContainsFunc(r.RTP, isTone) && echoesSenderReport(r, media.SSRC())
	})
	must(t, err)
	must(t, call.HangUp(ctx))
	linphone.expect(`Call 1 with .* ended \(No error\)`)

	toLinphone := wire.filter(func(d datagram) bool { return d.to == linphonePort })
	if len(toLinphone) == 0 || slices.ContainsFunc(toLinphone, func(d datagram) bool { return bytes.Contains(d.payload, phone.Tone(16)) }) {
		t.Errorf("of %d packets to Linphone, want some, and none in the clear", len(toLinphone))
	}
	stored := s.records(1)[0]
	checkHungUp(t, stored, record.Callee)
	caller, plain := stored.Legs[0], stored.Legs[1]
	if !strings.Contains(asJSON(caller.Media[0].Encryption), "AES") || asJSON(plain.Media[0].Encryption) != `"none"` ||
		!slices.Contains(caller.XR.Injected, "voip-metrics") {
		t.Errorf("want SRTP with injected XR on the caller's leg, and plain RTP on the other: %s", asJSON(stored.Legs))
	}
}

// isTone tells whether a packet holds Linphone's 1 kHz tone, which repeats every
// 8 samples as neither silence nor undecrypted bytes do.
func isTone(p phone.RTPPacket) bool {
	const cycle = 8
	samples := p.Payload
	return len(samples) == 160 && bytes.Equal(samples[cycle:], samples[:len(samples)-cycle]) && samples[2] != samples[6]
}

func echoesSenderReport(r phone.Received, ssrc uint32) bool {
	for _, compound := range r.RTCP {
		for _, packet := range compound.Packets {
			if sr, ok := packet.(*rtcp.SenderReport); ok && slices.ContainsFunc(sr.Reports, func(b rtcp.ReceptionReport) bool {
				return b.SSRC == ssrc && b.LastSenderReport != 0 && b.LastSequenceNumber > 0
			}) {
				return true
			}
		}
	}
	return false
}
