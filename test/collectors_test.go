//go:build linux

package test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
)

// startCollector runs Kamailio as a collector of both HEP and RFC 6035 reports.
func startCollector(t *testing.T) kamailio {
	t.Helper()
	return runKamailio(t, "-f", scenario(t, "collector.cfg"), "-A", fmt.Sprintf(`DATABASE="text://%s"`, t.TempDir()))
}

var collected = regexp.MustCompile(`((?:HEP|PUBLISH) .*data=)([0-9a-fA-F]*)\.`)

// awaitCollected waits for a message whose fields and payload hold all of parts.
func (k kamailio) awaitCollected(parts ...string) {
	k.t.Helper()
	k.await(func() error {
		var all []string
		for _, match := range collected.FindAllStringSubmatch(k.said(), -1) {
			payload, _ := hex.DecodeString(match[2])
			message := match[1] + string(payload)
			if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(message, part) }) {
				return nil
			}
			all = append(all, message)
		}
		return fmt.Errorf("no message has %q among:\n%s", parts, strings.Join(all, "\n"))
	})
}

func TestKamailioCollectsHEPAndQualityReports(t *testing.T) {
	t.Parallel()
	k := startCollector(t)
	s, l := loopbackLine(t, deepBuffer+fmt.Sprintf("hep: {collector: %[1]s, capture_id: 77, key: sesame}\nvq: {collector: 'sip:reports@%[1]s'}", k.sip))
	caller, callee := lossyCall(t, l, "a=rtcp-xr:voip-metrics")
	call := s.records(1)[0]
	a, b := call.Legs[0].CallID, call.Legs[1].CallID

	k.awaitCollected("PUBLISH data=VQSessionReport: CallTerm\r\nCallID: "+a+"\r\n", "RemoteGroup: access", "NLR=5.00",
		fmt.Sprintf("RemoteAddr: IP=%s PORT=%d SSRC=0x%08x", caller.Addr().Addr(), caller.Addr().Port(), caller.SSRC()))
	k.awaitCollected("PUBLISH data=VQSessionReport: CallTerm\r\nCallID: "+b+"\r\n", "RemoteGroup: core", "NLR=0.00", "MOSLQ=4.41")
	s.awaitMetric(`xrsbc_vq_published_total{result="accepted"}`, 2)

	const asSIP, asRTCP = "type=1 agent=77 key=sesame id=", "type=5 agent=77 key=sesame id="
	hop := func(from, to netip.AddrPort) string {
		return fmt.Sprintf(" from=%d to=%d data=", from.Port(), to.Port())
	}
	k.awaitCollected(asSIP+a+hop(l.caller.Addr(), s.sip)+"INVITE ", "Call-ID: "+a)
	k.awaitCollected(asSIP+a+hop(s.sip, l.callee.Addr())+"INVITE ", "Call-ID: "+b)
	k.awaitCollected(asSIP+b+hop(s.sip, l.caller.Addr())+"SIP/2.0 200", "Call-ID: "+a)
	k.awaitCollected(asRTCP+b, fmt.Sprintf(" from=%d ", callee.Addr().Port()+1), `"packets_lost":5,`)
	k.awaitCollected(asRTCP+a, fmt.Sprintf(" to=%d ", caller.Addr().Port()+1), fmt.Sprintf(`"report_blocks_xr":{"type":7,"id":%d,`, caller.SSRC()))
}

func TestDeadCollectorsHarmNoCall(t *testing.T) {
	t.Parallel()
	s, l := loopbackLine(t, deepBuffer+fmt.Sprintf("hep: {collector: %[1]s}\nvq: {collector: %[1]s}", loopback.silentPeer(t)))
	lossyCall(t, l, "")
	call := s.records(1)[0]
	checkHungUp(t, call, record.Caller)
	if m := streamFrom(t, call, record.Callee).Measured; m.PacketsReceived != 100 {
		t.Errorf("want all 100 of the callee's packets: %s", asJSON(m))
	}
}

func TestHeldRecordIsStoredAtShutdown(t *testing.T) {
	t.Parallel()
	s, l := loopbackLine(t, "vq: {receive: true, wait: 1m}")
	call, err := l.connect(deadline(t), loopback.media(t, phone.MediaConfig{}), loopback.media(t, phone.MediaConfig{}))
	must(t, err)
	must(t, call.HangUp(deadline(t)))
	s.expect(`msg="call ended" call_id=` + regexp.QuoteMeta(call.ID))
	if saved := s.metric("xrsbc_records_saved_total"); saved != 0 {
		t.Errorf("%v records did not wait", saved)
	}
	s.stop()
	checkHungUp(t, s.records(1)[0], record.Caller)
}

// reportingAccount makes Linphone send its quality reports to a collector.
const reportingAccount = `
[proxy_0]
reg_proxy=<sip:%[1]s>
reg_identity=sip:linphone@%[1]s
reg_sendregister=0
quality_reporting_enabled=1
quality_reporting_collector=sip:collector@%[1]s
`

func TestLinphonesOwnReportJoinsTheRecord(t *testing.T) {
	t.Parallel()
	ctx, h := deadline(t), isolated(t)
	callee, media := h.agent(t), h.media(t, phone.MediaConfig{ReportInterval: time.Second})
	s := serveRoute(t, h, route{"udp", callee.Addr(), deepBuffer + "vq: {receive: true, wait: 1m}"})
	linphone, _ := startLinphone(t, h, fmt.Sprintf(reportingAccount, s.sip))
	linphone.enter("proxy use 0")
	wire := h.sniff(t)

	linphone.enter("call sip:1000@" + s.sip.String())
	call, err := callee.Accept(ctx)
	must(t, err)
	must(t, call.Answer(ctx, media))
	keepSending(t, media)
	_, err = media.WaitRTCP(ctx, 2) // By now Linphone has something to report.
	must(t, err)
	must(t, call.HangUp(ctx))
	s.awaitMetric("xrsbc_vq_attached_total", 1)
	s.stop() // The callee sends no report, and the record would wait for it.

	published := string(wire.await(t, 1, func(d datagram) bool { return bytes.HasPrefix(d.payload, []byte("PUBLISH ")) })[0].payload)
	legs := s.records(1)[0].Legs
	local := legs[0].Report["local"]
	if mos, _ := local["mos_lq"].(float64); local["codec"] != "PCMU" || legs[1].Report != nil ||
		!strings.Contains(published, fmt.Sprintf("MOSLQ=%.1f", mos)) {
		t.Errorf("the record has %s; Linphone sent:\n%s", asJSON(legs), published)
	}
}
