//go:build linux

package test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestLinphoneCallsAPhoneWithoutXR(t *testing.T) {
	t.Parallel()
	ctx, h := deadline(t), isolated(t)
	linphone, _ := startLinphone(t, h)
	callee, media := h.agent(t), h.media(t, phone.MediaConfig{ReportInterval: time.Second})
	const askForAll = `policies: {default: {request: [rcvr-rtt=all, "stat-summary=loss,dup,jitt,TTL", voip-metrics]}}`
	s := serveRoute(t, h, route{"udp", callee.Addr(), deepBuffer + askForAll})
	wire := h.sniff(t)

	linphone.enter("call sip:1000@" + s.sip.String())
	call, err := callee.Accept(ctx)
	must(t, err)
	must(t, call.Answer(ctx, media))
	keepSending(t, media)
	heard, err := media.WaitRTP(ctx, 50)
	must(t, err)
	linphoneSSRC := heard.RTP[0].SSRC

	// Linphone reports on the callee's stream, and the SBC on Linphone's.
	sent := func() phone.Received { return wire.rtcp(func(d datagram) bool { return d.from == linphonePort+1 }) }
	linphone.await(func() error {
		return errors.Join(
			hasReports("from Linphone", sent(), media.SSRC()),
			hasReports("to Linphone", wire.rtcp(func(d datagram) bool { return d.to == linphonePort+1 }), linphoneSSRC))
	})
	must(t, call.HangUp(ctx))
	linphone.expect(`Call 1 with .* ended \(No error\)`)

	stored := s.records(1)[0]
	checkHungUp(t, stored, record.Callee)
	all, xr := []string{"rcvr-rtt", "stat-summary", "voip-metrics"}, stored.Legs[0].XR
	if !slices.Equal(xr.Requested, all) || !slices.Equal(xr.Injected, all) || !slices.Equal(xr.Received, all) {
		t.Errorf("Linphone's leg should have asked for, been sent and sent %q: %s", all, asJSON(xr))
	}
	if xr := stored.Legs[1].XR; len(xr.Requested)+len(xr.Injected)+len(xr.Received) > 0 {
		t.Errorf("the callee's leg should have no XR of its own: %s", asJSON(xr))
	}
	reported := streamFrom(t, stored, record.Callee).Reported
	eventually(t, func() error { // The sniffer may be behind.
		claims := phone.Blocks[*rtcp.VoIPMetricsReportBlock](sent())
		if !slices.ContainsFunc(claims, func(b *rtcp.VoIPMetricsReportBlock) bool {
			return reported["voip-metrics"]["mos_lq"] == float64(b.MOSLQ)/10
		}) || reported["rr"] == nil {
			return fmt.Errorf("the record has %s; Linphone sent %s", asJSON(reported), asJSON(claims))
		}
		return nil
	})
}

// hasReports checks for block 4, and for blocks 6 and 7 about a stream.
func hasReports(which string, r phone.Received, ssrc uint32) error {
	if len(phone.Blocks[*rtcp.ReceiverReferenceTimeReportBlock](r)) == 0 ||
		!slices.ContainsFunc(phone.Blocks[*rtcp.StatisticsSummaryReportBlock](r),
			func(b *rtcp.StatisticsSummaryReportBlock) bool { return b.SSRC == ssrc }) ||
		!slices.ContainsFunc(phone.Blocks[*rtcp.VoIPMetricsReportBlock](r),
			func(b *rtcp.VoIPMetricsReportBlock) bool { return b.SSRC == ssrc }) {
		return fmt.Errorf("XR %s lacks block 4, or 6 or 7 about %#x: %s", which, ssrc, asJSON(r.XR()))
	}
	return nil
}

func TestBaresipHoldsAndResumesLinphone(t *testing.T) {
	t.Parallel()
	h := isolated(t)
	linphone, linphoneSIP := startLinphone(t, h)
	baresip := startBaresip(t, h)
	s := serveRoute(t, h, route{"udp", linphoneSIP, deepBuffer})
	wire := h.sniff(t)

	const second = 50 // packets
	heard := func() (byLinphone, byBaresip int) {
		return len(wire.filter(func(d datagram) bool { return d.isAudio() && d.to == linphonePort })),
			len(wire.filter(func(d datagram) bool { return d.isAudio() && d.to >= baresipMinPort && d.to <= baresipMaxPort }))
	}
	talk := func() {
		t.Helper()
		linphoneBefore, baresipBefore := heard()
		s.await(func() error {
			if l, b := heard(); l < linphoneBefore+second || b < baresipBefore+second {
				return fmt.Errorf("only %d more packets have reached Linphone and %d baresip", l-linphoneBefore, b-baresipBefore)
			}
			return nil
		})
	}

	baresip.enter("/dial sip:linphone@" + s.sip.String())
	baresip.expect("Call established")
	talk()

	baresip.enter("/hold")
	linphone.expect("has been paused by")
	wire.await(t, 1, func(d datagram) bool { // Linphone's answer to the hold must come back
		return d.from == s.sip.Port() && bytes.HasPrefix(d.payload, []byte("SIP/2.0 200")) && bytes.Contains(d.payload, []byte("a=recvonly"))
	})
	time.Sleep(2 * time.Second) // the hold itself, which must not count as loss

	baresip.enter("/resume")
	talk()
	s.await(func() error { // Linphone reports hearing nothing during the hold, and after it if it is slow to resume.
		if live := s.live(); len(live) != 1 || blame(live[0]) != "good" {
			return fmt.Errorf("want one good call: %s", asJSON(live))
		}
		return nil
	})
	baresip.enter("/hangup")
	linphone.expect(`Call 1 with .* ended \(No error\)`)

	stored := s.records(1)[0]
	checkHungUp(t, stored, record.Caller)
	received := map[record.Role]int64{}
	for _, stream := range stored.Streams {
		received[stream.From] += stream.Measured.PacketsReceived
		if stream.Measured.PacketsLost > 0 {
			t.Errorf("nothing was lost, yet: %s", asJSON(stream))
		}
	}
	if received[record.Caller] < 2*second || received[record.Callee] < 2*second || blame(stored) != "good" {
		t.Errorf("want a good call with two seconds of audio each way: %s", asJSON(stored))
	}
	if !slices.Contains(stored.Legs[1].XR.Injected, "voip-metrics") || len(stored.Legs[0].XR.Injected) > 0 {
		t.Errorf("only Linphone should have been sent XR: %s", asJSON(stored.Legs))
	}
}
