//go:build linux

package test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// These tests look at what a phone makes of the SBC's reports under the default policy.

func TestLinphoneReportsTheWholePath(t *testing.T) {
	t.Parallel()
	ctx, h := deadline(t), isolated(t)
	callee := h.agent(t)
	media := h.media(t, phone.MediaConfig{ReportInterval: time.Second, Receiving: phone.Impairment{Seed: 1, Loss: 0.2}})
	s := serveRoute(t, h, route{"udp", callee.Addr(), "vq: {receive: true, wait: 1m}"})
	linphone, _ := startLinphone(t, h, fmt.Sprintf(reportingAccount, s.sip))
	linphone.enter("proxy use 0")
	wire := h.sniff(t)

	linphone.enter("call sip:1000@" + s.sip.String())
	call, err := callee.Accept(ctx)
	must(t, err)
	must(t, call.Answer(ctx, media))
	keepSending(t, media)
	told := func() []*rtcp.VoIPMetricsReportBlock {
		return phone.Blocks[*rtcp.VoIPMetricsReportBlock](wire.rtcp(func(d datagram) bool { return d.to == linphonePort+1 }))
	}
	linphone.await(func() error {
		if len(told()) < 4 {
			return errors.New("too few blocks have reached Linphone")
		}
		return nil
	})
	must(t, call.HangUp(ctx))
	s.awaitMetric("xrsbc_vq_attached_total", 1)
	s.stop() // The callee sends no report, and the record would wait for it.

	stored := s.records(1)[0]
	stream, remote := streamFrom(t, stored, record.Caller), stored.Legs[0].Report["remote"]
	if stream.Measured.PacketsLost != 0 || stream.Onward == nil || *stored.MOSLQ > 3.2 {
		t.Fatalf("want much loss, all of it after the SBC: %s", asJSON(stored))
	}
	buffer := stream.Measured.JitterBuffer
	// Linphone gives the mean of the blocks' sizes, which a loaded machine makes vary.
	byNominal := func(a, b *rtcp.VoIPMetricsReportBlock) int { return int(a.JBNominal) - int(b.JBNominal) }
	growth := max(float64(slices.MaxFunc(told(), byNominal).JBNominal), buffer.NominalMS) - 40
	for name, want := range map[string]struct{ value, within float64 }{
		"mos_lq":                   {*stored.MOSLQ, 0.15},
		"jitter_buffer_nominal_ms": {buffer.NominalMS, growth},
		"jitter_buffer_maximum_ms": {buffer.MaximumMS, 0},
		// It writes a fraction, to one decimal, where RFC 6035 means a percentage.
		"loss_rate_percent": {float64(stream.Onward.PacketsLost) / float64(stream.Onward.PacketsExpected), 0.1},
	} {
		if got, ok := remote[name].(float64); !ok || math.Abs(got-want.value) > want.within {
			t.Errorf("Linphone's remote %s is %v, and the record's %v", name, remote[name], want.value)
		}
	}
}

func TestBaresipHearsFromAFarEndWithoutRTCP(t *testing.T) {
	t.Parallel()
	ctx, h := deadline(t), isolated(t)
	const loseSome = `add table ip path; add chain ip path in { type filter hook input priority 0; };
add rule ip path in udp sport %d-%d udp length 180 numgen inc mod 1000000 { 20, 40, 41, 60, 80 } drop`
	if out, err := h.command(testenv.Program(t, "nft"), fmt.Sprintf(loseSome, baresipMinPort, baresipMaxPort)).CombinedOutput(); err != nil {
		t.Fatalf("nft: %v: %s", err, out)
	}
	callee, media := h.agent(t), h.media(t, phone.MediaConfig{})
	s := serveRoute(t, h, route{"udp", callee.Addr(), ""})
	baresip := startBaresip(t, h)

	baresip.enter("/dial sip:1000@" + s.sip.String())
	call, err := callee.Accept(ctx)
	must(t, err)
	must(t, call.Answer(ctx, media))
	keepSending(t, media)
	shown := regexp.MustCompile(fmt.Sprintf(`member 0x%08x: lost=5 .* RTT=(\d+\.[1-9]|[1-9]\d*\.\d)ms`, media.SSRC()))
	baresip.await(func() error {
		baresip.enter("/audio_debug")
		time.Sleep(200 * time.Millisecond) // it prints much each time
		if !shown.MatchString(baresip.said()) || s.live()[0].Legs[0].RTTMS == nil {
			return errors.New("baresip does not show its loss and a round trip, or the SBC has no round trip")
		}
		return nil
	})
	baresip.enter("/hangup")

	stored := s.records(1)[0]
	if stored.Legs[0].RTTMS == nil || stored.MOSCQ == nil || streamFrom(t, stored, record.Caller).Measured.PacketsLost != 5 {
		t.Errorf("want baresip's round trip, a MOS-CQ and 5 packets lost: %s", asJSON(stored))
	}
	if len(stored.Legs[0].XR.Injected) > 0 || stored.Legs[1].Media[0].RTCP.Packets > 0 {
		t.Errorf("baresip asked for no XR, and the callee sent no RTCP: %s", asJSON(stored.Legs))
	}
}

func TestTwoNodesInARowTellOneStory(t *testing.T) {
	t.Parallel()
	const asks, packets = "a=rtcp-xr:rcvr-rtt=all stat-summary voip-metrics", 700
	ctx, h := deadline(t), isolated(t)
	callee := h.agent(t)
	second := serveRoute(t, h, route{"udp", callee.Addr(), deepBuffer})
	first := serveRoute(t, h, route{"udp", second.sip, deepBuffer})
	l := line{h.agent(t), callee, first.sip}

	// Three packets are lost on the last hop, which is too few to harm a call.
	lossy := phone.Impairment{Lose: []uint16{30, 90, 150}}
	var calls errgroup.Group
	for name, far := range map[string]phone.MediaConfig{
		"RTCP":    {XR: asks, ReportInterval: time.Second, Receiving: lossy},
		"no RTCP": {XR: asks},
	} {
		a, b := h.media(t, phone.MediaConfig{XR: asks, ReportInterval: time.Second}), h.media(t, far)
		call, err := l.connect(ctx, a, b)
		must(t, err)
		calls.Go(func() error {
			if err := both(a, b, func(m *phone.Media) error { return talk(ctx, m, packets) }); err != nil {
				return err
			}
			err := errors.Join(checkOneStory(a.Received(), b.SSRC(), len(far.Receiving.Lose)), checkOneStory(b.Received(), a.SSRC(), 0))
			if err != nil {
				t.Errorf("with a callee that sends %s: %v", name, err)
			}
			return call.HangUp(ctx)
		})
	}
	must(t, calls.Wait())
	for _, call := range slices.Concat(first.records(2), second.records(2)) {
		if blame(call) != "good" {
			t.Errorf("a healthy call was blamed: %s", asJSON(call))
		}
	}
}

// checkOneStory checks that all of a phone's RTCP is from the far phone under one
// name, and that it tells once of each packet that was lost.
func checkOneStory(r phone.Received, far uint32, lost int) error {
	senders, names := map[uint32]bool{}, map[string]bool{}
	for _, c := range r.RTCP {
		name, err := rtcp.CompoundPacket(c.Packets).CNAME()
		if blocks := phone.Blocks[*rtcp.VoIPMetricsReportBlock](phone.Received{RTCP: []phone.Compound{c}}); err != nil || len(blocks) > 1 {
			return fmt.Errorf("a compound has no name (%w), or two blocks of a type: %v", err, c.Packets)
		}
		names[name], senders[binary.BigEndian.Uint32(c.Bytes[4:])] = true, true
	}
	for _, p := range r.XR() {
		senders[p.SenderSSRC] = true
	}
	summaries, told := phone.Blocks[*rtcp.StatisticsSummaryReportBlock](r), 0
	for _, b := range summaries {
		told += int(b.LostPackets)
	}
	if len(senders) != 1 || !senders[far] || len(names) != 1 || len(summaries) == 0 || told != lost {
		return fmt.Errorf("RTCP came from %v, named %v, and %d summaries told of %d lost; want %d, and %d lost",
			senders, names, len(summaries), told, far, lost)
	}
	return nil
}
