//go:build linux

package main

import (
	"cmp"
	"fmt"
	"time"
)

// A figure is something that a run finds, named with its unit.
type figure string

const (
	packetCost   figure = "CPU for each packet, µs"
	callCost     figure = "CPU for each call, ms"
	loadCost     figure = "taken off for the load, µs"
	loadCallCost figure = "taken off for SIPp, ms"
	relayBusy    figure = "relay's CPU busy, %"
	offered      figure = "load sent in time, %"
	lost         figure = "packets lost, %"
	delayP99     figure = "delay at p99, µs"
	missed       figure = "observations dropped"
	injected     figure = "XR packets injected"
	callMemory   figure = "memory for each call, kB"
	meterMemory  figure = "measurement's heap for each call, kB"
	allocations  figure = "allocations for each packet, RTCP and timers included"
	silence      figure = "time until the last call has audio, ms"
	elapsed      figure = "time, s"
	peakMemory   figure = "peak memory, MB"
	background   figure = "relay's CPU busy before the run, %"
)

// figures has them in the order of printing.
var figures = []figure{
	packetCost, loadCost, callCost, loadCallCost, silence, relayBusy, offered, lost, delayP99, missed, injected,
	callMemory, meterMemory, allocations, elapsed, peakMemory, background,
}

// A sample is what one run found.
type sample map[figure]float64

type contender struct {
	name string
	run  func(*trial) sample
}

// A target is an upper limit on one contender's figure or, with against, how many times greater another's must be.
type target struct {
	figure      figure
	of, against string
	limit       float64
}

type measure struct {
	name, title string
	layout      layout
	contenders  []contender
	targets     []target
}

func measures(o options) []measure {
	calls := func(usual int) load {
		return load{calls: cmp.Or(o.calls, usual), ptime: packetTime, ramp: ramp, window: o.window()}
	}
	// rtpengine must not be overloaded where its cost is compared, so those loads are small.
	plain, sdes, dtls := calls(300), calls(200), calls(200)
	sdes.secure, dtls.secure = withSDES, withDTLS
	full, burst, paired := calls(1500), calls(1000), calls(1000)
	burst.ramp = 0
	held, saved := calls(2000), calls(2000)
	saved.window = max(saved.window, 35*time.Second) // in which xrsbc saves every call again
	many := calls(min(maxCalls, int(descriptorLimit()-spareDescriptors)/socketsACall))
	many.ptime = longPacketTime
	few := many
	few.calls = max(many.calls/10, 1)
	kernel, userspace := xrsbcRelay("kernel"), xrsbcRelay("userspace")

	return []measure{{
		"plain", fmt.Sprintf("CPU for a packet of RTP, with %d calls", plain.calls), oneCPU,
		[]contender{
			{"floor", plain.turnedRound}, {"kernel", plain.through(kernel)},
			{"userspace", plain.through(userspace)}, {"rtpengine", plain.through(startRTPEngine)},
		},
		[]target{{packetCost, "kernel", "rtpengine", 8}, {packetCost, "userspace", "rtpengine", 1.6}},
	}, {
		"srtp", fmt.Sprintf("SRTP to SRTP under new keys, with %d calls", sdes.calls), oneCPU,
		[]contender{{"xrsbc", sdes.through(kernel)}, {"rtpengine", sdes.through(startRTPEngine)}},
		[]target{{packetCost, "xrsbc", "rtpengine", 1.2}},
	}, {
		"dtls", fmt.Sprintf("DTLS-SRTP to RTP, with %d calls", dtls.calls), oneCPU,
		[]contender{{"xrsbc", dtls.through(kernel)}, {"rtpengine", dtls.through(startRTPEngine)}},
		[]target{{packetCost, "xrsbc", "rtpengine", 1.2}},
	}, {
		"setup", fmt.Sprintf("setting up and ending %d calls a second", o.rate), oneCPU,
		[]contender{{"xrsbc", callThroughXRSBC}, {"kamailio", callThroughKamailio}},
		[]target{{callCost, "xrsbc", "kamailio", 1.8}},
	}, {
		"memory", fmt.Sprintf("memory, with %d calls", held.calls), twoCPUs,
		[]contender{{"xrsbc", saved.through(kernel)}, {"rtpengine", held.through(startRTPEngine)}},
		[]target{{callMemory, "xrsbc", "", 18}},
	}, {
		"hour", "memory after an hour of simulated call, and after a minute", oneCPU,
		[]contender{{"hour", simulate(3600)}, {"minute", simulate(60)}},
		[]target{{meterMemory, "hour", "minute", 1}},
	}, {
		"capacity", fmt.Sprintf("%d calls on one core", full.calls), twoCPUs,
		[]contender{{"xrsbc", full.through(kernel)}},
		[]target{{lost, "xrsbc", "", 0}, {missed, "xrsbc", "", 0}, {delayP99, "xrsbc", "", 1000}},
	}, {
		"burst", fmt.Sprintf("%d flows that start within one packet time", 2*burst.calls), twoCPUs,
		[]contender{{"xrsbc", burst.through(kernel)}},
		[]target{{lost, "xrsbc", "", 0}},
	}, {
		"takeover", fmt.Sprintf("a standby takes over %d calls", paired.calls), twoCPUs,
		[]contender{
			{"killed", paired.takenOver(true, false)}, {"planned", paired.takenOver(false, false)},
			{"killed-one-core", paired.takenOver(true, true)},
		},
		[]target{{silence, "killed", "", 1000}, {silence, "planned", "", 1000}},
	}, {
		"scale", fmt.Sprintf("%d calls against %d, with packets of %v", many.calls, few.calls, many.ptime), oneCPU,
		[]contender{{"many", many.through(kernel)}, {"few", few.through(kernel)}},
		[]target{{lost, "many", "", 0}, {packetCost, "many", "few", 1}, {callMemory, "many", "few", 1}},
	}, {
		"analyze", fmt.Sprintf("reading a capture of %d MB", o.megabytes), twoCPUs,
		[]contender{{"xrsbc", analyzeWithXRSBC}, {"tshark", analyzeWithTshark}},
		[]target{{elapsed, "xrsbc", "tshark", 5}, {peakMemory, "xrsbc", "", 200}},
	}}
}
