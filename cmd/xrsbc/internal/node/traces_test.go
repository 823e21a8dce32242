package node

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/store/record"
)

func firstLive(n *Node) *record.Call {
	for c := range n.Live(nil) {
		return c
	}
	return nil
}

func TestTraceOutlivesAnUpgradeAndItsCall(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	newAgent := func() *phone.Agent { return closing(t, must(phone.NewAgent(phone.AgentConfig{}))(t)) }
	newMedia := func() *phone.Media { return closing(t, must(phone.NewMedia(phone.MediaConfig{}))(t)) }
	caller, callee, callerMedia, calleeMedia := newAgent(), newAgent(), newMedia(), newMedia()
	cfg := configure(t, callee.Addr())
	cfg.Integrations.Traces, cfg.SIP.Timers.T1 = trace.KeepAll, 10*time.Second
	cfg.SIP.Listen[0].Addr = netip.AddrPortFrom(testenv.SpareAddr(), 5060)
	n := must(Start(cfg, Options{}))(t)
	answered := answer(ctx, callee, calleeMedia)
	must(caller.Dial(ctx, n.SIPAddrs()[0].Addr, "100", callerMedia))(t)
	must(0, <-answered)(t)
	id := firstLive(n).ID
	sip := func(path string) gjson.Result {
		_, body, _ := strings.Cut(fetch(t, n, "/api/v1/calls/"+id+"/sip", ""), "{")
		return gjson.Get("{"+body, path)
	}
	must(0, callerMedia.SendReport(ctx))(t)
	testenv.Eventually(t, "the running call's RTCP", func() bool { return sip("rtcp_packets").Int() > 0 })

	must(0, n.Suspend(ctx))(t)
	shutDown(t, must(Start(cfg, Options{}))(t))
	n = must(Start(cfg, Options{}))(t)
	defer shutDown(t, n)
	for _, leg := range []string{"caller", "callee"} {
		got := sip(`messages.#(leg=="` + leg + `")#.cseq`).Array()
		if len(got) < 5 || !strings.HasSuffix(got[0].Str, "INVITE") || !strings.HasSuffix(got[len(got)-2].Str, "BYE") {
			t.Errorf("the %s's leg has %v, want it to run from the INVITE to the BYE and its answer", leg, got)
		}
	}
	if len(sip("notes").Array()) != 0 || sip("rtcp_packets").Int() == 0 {
		t.Errorf("the trace has %v RTCP packets, and the notes %v", sip("rtcp_packets"), sip("notes"))
	}
}

func TestTraceUnderNGHasRTCP(t *testing.T) {
	path := filepath.Join(t.TempDir(), "sbc.yaml")
	must(0, os.WriteFile(path, fmt.Appendf(nil, "{data_dir: data, sip: {listen: []}, ng: {listen: '%s:2223'}}", testenv.SpareAddr()), 0o600))(t)
	cfg := must(config.Load(path, config.Flags{HTTP: new("127.0.0.1:0")}))(t)
	n := must(Start(cfg, Options{}))(t)
	defer shutDown(t, n)
	proxy := closing(t, must(net.Dial("udp", n.running().ng.Addr().String()))(t))
	peer := closing(t, must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))(t))
	sdp := fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d RTP/AVP 0\r\na=rtcp-mux\r\n", peer.LocalAddr().(*net.UDPAddr).Port)
	var port int
	for _, command := range []string{"5:offer", "6:answer6:to-tag1:b"} {
		must(fmt.Fprintf(proxy, "%.3s d7:call-id1:c7:command%[1]s8:from-tag1:a3:sdp%d:%se", command, len(sdp), sdp))(t)
		reply := make([]byte, 2000)
		must(0, proxy.SetReadDeadline(time.Now().Add(time.Minute)))(t)
		_, line, _ := strings.Cut(string(reply[:must(proxy.Read(reply))(t)]), "m=audio")
		must(fmt.Sscan(line, &port))(t)
	}
	receiverReport := []byte{0x80, 201, 0, 1, 0, 0, 0, 1}
	must(peer.WriteToUDP(receiverReport, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}))(t)
	testenv.Eventually(t, "the report", func() bool {
		got := must(n.findTrace(t.Context(), firstLive(n).ID))(t)
		return got.NoSIP && len(got.RTCP) > 0 && string(got.RTCP[0].Data) == string(receiverReport) && int(got.RTCP[0].Local.Port()) == port
	})
}
