//go:build linux

package test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// pluginHost is the example proxy, running with a data folder and a Redis.
type pluginHost struct {
	*process
	sip     netip.AddrPort
	dataDir string
	redis   *testenv.Redis
}

// startPluginHost runs the example on h. Redis is on a Unix socket too, which reaches into any namespace.
func startPluginHost(t *testing.T, example string, h host, next netip.AddrPort) *pluginHost {
	t.Helper()
	socket := t.TempDir() + "/r"
	p := &pluginHost{dataDir: t.TempDir(), redis: testenv.StartRedis(t, "--unixsocket", socket)}
	p.process = start(t, "the example", h.command(example,
		"-listen", h.anyPort(), "-next", next.String(), "-data-dir", p.dataDir, "-redis", "unix://"+socket))
	p.sip = netip.MustParseAddrPort(p.expect(`listening on (\S+)\n`)[1])
	return p
}

// records waits for exactly n records, which must be the same in the store and in Redis.
func (p *pluginHost) records(t *testing.T, n int) []*record.Call {
	t.Helper()
	local, published := awaitRecords(t, n, "--data-dir", p.dataDir), awaitRecords(t, n, "--redis", p.redis.URL())
	for _, list := range [][]*record.Call{local, published} {
		slices.SortFunc(list, func(a, b *record.Call) int { return strings.Compare(a.ID, b.ID) })
	}
	if diff := cmp.Diff(local, published); diff != "" {
		t.Errorf("records differ (-local +Redis):\n%s", diff)
	}
	checkRedisKeys(t, p.redis, local)
	return local
}

func TestRealCallsThroughThePlugin(t *testing.T) {
	t.Parallel()
	example := buildExample(t, exampleDir)
	for name, test := range map[string]func(*testing.T, string){
		"SIPp": pluginCarriesSIPp, "Linphone": pluginCarriesLinphone, "stopping": pluginRecordsARunningCall,
	} {
		t.Run(name, func(t *testing.T) { test(t, example) })
	}
}

// SIPp calls SIPp, which echoes the tone, and then makes a new offer and hangs up.
func pluginCarriesSIPp(t *testing.T, example string) {
	h := isolated(t)
	calleeAddr, callerAddr := h.freeAddr(t), h.freeAddr(t)
	proxy, wire := startPluginHost(t, example, h, calleeAddr), h.sniff(t)
	const callerMedia, calleeMedia = 6000, 7000
	sipp := func(name string, addr netip.AddrPort, mediaPort int, args ...string) *process {
		cmd := h.command(testenv.Program(t, "sipp"), append([]string{
			"-nostdin", "-m", "1", "-i", addr.Addr().String(), "-p", strconv.Itoa(int(addr.Port())), "-mi", addr.Addr().String(),
			"-mp", strconv.Itoa(mediaPort), "-default_behaviors", "all,-abortunexp",
		}, args...)...)
		cmd.Dir = t.TempDir()
		writeFile(t, cmd.Dir, "tone.ulaw", string(phone.Tone(160*tonePackets)))
		return start(t, name, cmd)
	}
	callee := sipp("the SIPp callee", calleeAddr, calleeMedia,
		append(sippScenario(t, calleeAnswers("bob"), calleeAnswers(""), calleeHearsBye), "-rtp_echo")...)
	callee.awaitBound("udp", calleeAddr)
	caller := sipp("the SIPp caller", callerAddr, callerMedia, append(
		sippScenario(t, callerInvites(1, "voip-metrics"), sippPlayOnce, sippTalk, callerInvites(2, "voip-metrics"), callerHangsUp(3)),
		"-cid_str", "through-the-plugin", proxy.sip.String())...)

	// Each packet crosses four hops: to the relay, to the callee, and back.
	audio := wire.await(t, 4*tonePackets, datagram.isAudio)
	cue, err := h.listenUDP(netip.AddrPortFrom(h.addr, 0))
	must(t, err)
	defer cue.Close()
	_, err = cue.WriteToUDPAddrPort([]byte("INFO sip:cue SIP/2.0\r\nTo: <sip:cue>\r\nCall-ID: through-the-plugin\r\nCSeq: 1 INFO\r\n\r\n"), callerAddr)
	must(t, err)
	caller.succeed()
	callee.succeed()

	stored := proxy.records(t, 1)[0]
	checkEchoedCall(t, stored)
	if stored.CallID != "through-the-plugin" || stored.From != "sip:alice@example.com" || stored.To != "sip:1000@example.com" {
		t.Errorf("record: %s", asJSON(stored))
	}
	for side, remote := range []netip.AddrPort{callerAddr, calleeAddr} {
		want := &record.Signalling{Transport: "udp", Local: proxy.sip.String(), Remote: remote.String()}
		if diff := cmp.Diff(want, stored.Legs[side].Signalling); diff != "" {
			t.Errorf("signalling (-want +got):\n%s", diff)
		}
	}
	eventually(t, func() error {
		toCaller := wire.rtcp(func(d datagram) bool { return d.to == audio[0].from+1 })
		if blocks := phone.Blocks[*rtcp.VoIPMetricsReportBlock](toCaller); len(blocks) == 0 || blocks[0].LossRate != 0 || blocks[0].MOSLQ != 44 {
			return fmt.Errorf("want VoIP metrics of a clean G.711 stream: %s", asJSON(toCaller.XR()))
		}
		return nil
	})
}

// Linphone calls a phone that knows nothing of XR, so each block that it gets is the plugin's.
func pluginCarriesLinphone(t *testing.T, example string) {
	ctx, h := deadline(t), isolated(t)
	linphone, _ := startLinphone(t, h)
	callee, media := h.agent(t), h.media(t, phone.MediaConfig{ReportInterval: time.Second})
	proxy, wire := startPluginHost(t, example, h, callee.Addr()), h.sniff(t)

	linphone.enter("call sip:1000@" + proxy.sip.String())
	call, err := callee.Accept(ctx)
	must(t, err)
	must(t, call.Answer(ctx, media))
	keepSending(t, media)
	heard, err := media.WaitRTP(ctx, 50)
	must(t, err)
	wire.await(t, 50, func(d datagram) bool { return d.isAudio() && d.to == linphonePort })
	linphone.await(func() error {
		sent := wire.rtcp(func(d datagram) bool { return d.from == linphonePort+1 })
		if len(phone.Blocks[*rtcp.VoIPMetricsReportBlock](sent)) == 0 {
			return errors.New("there is no VoIP metrics block from Linphone")
		}
		return hasReports("to Linphone", wire.rtcp(func(d datagram) bool { return d.to == linphonePort+1 }), heard.RTP[0].SSRC)
	})
	must(t, call.HangUp(ctx))
	linphone.expect(`Call 1 with .* ended \(No error\)`)

	stored := proxy.records(t, 1)[0]
	checkHungUp(t, stored, record.Callee)
	leg := stored.Legs[0]
	if stored.CallID != call.ID || !strings.Contains(asJSON(leg.UserAgent), "Linphone") ||
		!slices.Equal(leg.XR.Injected, []string{"rcvr-rtt", "stat-summary", "voip-metrics"}) ||
		streamFrom(t, stored, record.Caller).Measured.PacketsReceived < 50 || streamFrom(t, stored, record.Callee).Reported["voip-metrics"] == nil {
		t.Errorf("record: %s", asJSON(stored))
	}
}

func pluginRecordsARunningCall(t *testing.T, example string) {
	ctx, callee := deadline(t), spareHost().agent(t)
	proxy := startPluginHost(t, example, spareHost(), callee.Addr())
	c := &conversation{callerMedia: loopback.media(t, asksForMetrics), calleeMedia: loopback.media(t, phone.MediaConfig{})}
	must(t, c.connect(ctx, line{loopback.agent(t), callee, proxy.sip}))
	must(t, c.talk(ctx, 10))
	proxy.stop()
	awaitVoIPMetrics(t, c.callerMedia)
	if stored := proxy.records(t, 1)[0]; stored.End.Reason != record.Shutdown || streamFrom(t, stored, record.Caller).Measured.PacketsReceived != 10 {
		t.Errorf("record: %s", asJSON(stored))
	}
}
