//go:build linux

package main

import (
	_ "embed"
	"fmt"
	"net/netip"
	"os/exec"
	"strconv"
	"strings"
	"time"
)

const (
	callerPort, calleePort = 5070, 5080
	// holdTime is long enough for a call's saved state to reach the disk, as a real call's does.
	holdTime = time.Second
)

//go:embed kamailio.cfg
var kamailioScript string

func callThroughXRSBC(t *trial) sample {
	r := startXRSBC(t, "kernel", fmt.Sprintf(`
sip: {listen: ["udp://%s:%d"]}
trunks:
  access: {sources: [%[3]s]}
  core: {targets: ["udp://%[3]s:%[4]d"]}
routes: [{from: access, to: core}]
`, relayIP, sipPort, loadIP, calleePort))
	return placeCalls(t, r)
}

// callThroughKamailio has the pair keep no record, although xrsbc stores and publishes one.
func callThroughKamailio(t *trial) sample {
	r := startRTPEngine(t)
	t.write("kamailio.cfg", kamailioScript)
	t.serve(t.relay, "udp", sipPort, "kamailio", "-DD", "-E", "-m", "512", "-f", "kamailio.cfg", "-Y", t.folder, "-w", t.folder,
		"-l", fmt.Sprintf("udp:%s:%d", relayIP, sipPort),
		"-A", fmt.Sprintf(`MEDIA_NODE="udp:%s:%d"`, relayIP, ngPort),
		"-A", fmt.Sprintf(`NEXT_HOP="sip:%s:%d"`, loadIP, calleePort))
	return placeCalls(t, r)
}

// placeCalls counts the CPU's time from the first INVITE to the last record, less what
// SIPp takes to call itself. Every call must succeed.
func placeCalls(t *trial, r *relay) sample {
	// SIPp prints its stock scenario, and exits with 99.
	stock, _ := exec.CommandContext(t.ctx, "sipp", "-sd", "uac").Output()
	const codec = "a=rtpmap:0 PCMU/8000"
	if !strings.Contains(string(stock), codec) {
		failf("sipp is missing, or has no stock scenario")
	}
	t.write("uac.xml", strings.Replace(string(stock), codec, codec+"\n"+xrAttribute, 1))
	sipp := func(port int, more ...string) []string {
		// A relay that falls behind repeats messages, which a real phone would put up with.
		return append(more, "-i", loadIP.String(), "-p", strconv.Itoa(port), "-nostdin", "-default_behaviors", "all,-abortunexp")
	}
	t.serve(t.load, "udp", calleePort, "sipp", sipp(calleePort, "-sn", "uas")...)
	check(sleep(t.ctx, time.Second)) // so that the end of starting up is not counted

	// call returns the CPU's time, and its milliseconds for each call.
	call := func(to netip.Addr, port, seconds int, finish func(calls int)) (cpuTime, float64) {
		calls, since := t.rate*seconds, t.watchCPU()
		t.start(t.load, "sipp", sipp(callerPort, fmt.Sprintf("%s:%d", to, port), "-sf", "uac.xml",
			"-r", strconv.Itoa(t.rate), "-m", strconv.Itoa(calls), "-l", strconv.Itoa(calls),
			"-d", fmt.Sprint(holdTime.Milliseconds()), "-recv_timeout", "8000")...).wait(t.ctx)
		finish(calls)
		cpu := since()
		return cpu, 1000 * cpu.busy.Seconds() / float64(calls)
	}

	_, alone := call(loadIP, calleePort, t.seconds, func(int) {})
	if r.isXRSBC {
		defer t.startProfile()()
	}
	// Twice as long, as a relay takes some seconds to settle into a load.
	cpu, cost := call(relayIP, sipPort, 2*t.seconds, func(calls int) { t.awaitRecords(r, calls) })
	return sample{callCost: cost - alone, loadCallCost: alone, relayBusy: cpu.percent()}
}
