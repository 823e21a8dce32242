//go:build linux

package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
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

func callThroughXRSBC(ctx context.Context, t *trial) (sample, error) {
	r, err := startXRSBC(ctx, t, "kernel", fmt.Sprintf(`
sip: {listen: ["udp://%s:%d"]}
trunks:
  access: {sources: [%[3]s]}
  core: {targets: ["udp://%[3]s:%[4]d"]}
routes: [{from: access, to: core}]
`, relayIP, sipPort, loadIP, calleePort))
	if err != nil {
		return nil, err
	}
	stopProfile, err := t.startProfile()
	if err != nil {
		return nil, err
	}
	defer stopProfile()
	return placeCalls(ctx, t, r)
}

// callThroughKamailio has the pair keep no record, although xrsbc stores and publishes one.
func callThroughKamailio(ctx context.Context, t *trial) (sample, error) {
	r, err := startRTPEngine(ctx, t)
	if err := errors.Join(err, t.write("kamailio.cfg", kamailioScript)); err != nil {
		return nil, err
	}
	_, err = t.serve(ctx, t.relay, "udp", sipPort, "kamailio", "-DD", "-E", "-m", "512", "-f", "kamailio.cfg", "-Y", t.folder, "-w", t.folder,
		"-l", fmt.Sprintf("udp:%s:%d", relayIP, sipPort),
		"-A", fmt.Sprintf(`MEDIA_NODE="udp:%s:%d"`, relayIP, ngPort),
		"-A", fmt.Sprintf(`NEXT_HOP="sip:%s:%d"`, loadIP, calleePort))
	if err != nil {
		return nil, err
	}
	return placeCalls(ctx, t, r)
}

// placeCalls counts the relay CPU's time from the first INVITE to the last record. Every call must succeed.
func placeCalls(ctx context.Context, t *trial, r *relay) (sample, error) {
	// SIPp prints its stock scenario, and exits with 99.
	stock, _ := exec.CommandContext(ctx, "sipp", "-sd", "uac").Output()
	const codec = "a=rtpmap:0 PCMU/8000"
	if !strings.Contains(string(stock), codec) {
		return nil, errors.New("sipp is missing, or has no stock scenario")
	}
	if err := t.write("uac.xml", strings.Replace(string(stock), codec, codec+"\n"+xrAttribute, 1)); err != nil {
		return nil, err
	}
	sipp := func(port int, more ...string) []string {
		// A relay that falls behind repeats messages, which a real phone would put up with.
		return append(more, "-i", loadIP.String(), "-p", strconv.Itoa(port), "-nostdin", "-default_behaviors", "all,-abortunexp")
	}
	if _, err := t.serve(ctx, t.load, "udp", calleePort, "sipp", sipp(calleePort, "-sn", "uas")...); err != nil {
		return nil, err
	}
	if err := sleep(ctx, time.Second); err != nil { // so that the end of starting up is not counted
		return nil, err
	}

	calls := t.rate * t.seconds
	since, err := t.watchCPUs()
	if err != nil {
		return nil, err
	}
	caller, err := t.start(t.load, "sipp", sipp(callerPort, fmt.Sprintf("%s:%d", relayIP, sipPort), "-sf", "uac.xml",
		"-r", strconv.Itoa(t.rate), "-m", strconv.Itoa(calls), "-l", strconv.Itoa(calls),
		"-d", fmt.Sprint(holdTime.Milliseconds()), "-recv_timeout", "8000")...)
	if err != nil {
		return nil, err
	}
	if err := caller.wait(ctx); err != nil {
		return nil, err
	}
	if err := r.awaitRecords(ctx, calls); err != nil {
		return nil, err
	}
	cpu, err := since()
	return sample{
		callCost:  1000 * cpu.relay.Seconds() / float64(calls),
		relayBusy: cpu.percent(cpu.relay), loadBusy: cpu.percent(cpu.load), stolen: cpu.percent(cpu.stolen), elapsed: cpu.wall.Seconds(),
	}, err
}
