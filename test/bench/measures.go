//go:build linux

package main

import (
	"cmp"
	"fmt"
)

// A figure is something that a run finds, named with its unit.
type figure string

const (
	packetCost   figure = "CPU for each packet, µs"
	callCost     figure = "CPU for each call, ms"
	relayBusy    figure = "relay's CPU busy, %"
	loadBusy     figure = "load's CPU busy, %"
	stolen       figure = "relay's CPU withheld by the hypervisor, %"
	offered      figure = "load sent in time, %"
	lost         figure = "packets lost, %"
	delayP99     figure = "delay at p99, µs"
	missed       figure = "observations dropped"
	injected     figure = "XR packets injected"
	callMemory   figure = "memory for each call, kB"
	meterMemory  figure = "measurement's heap for each call, kB"
	allocations  figure = "allocations for each packet, RTCP and timers included"
	failingTests figure = "tests that find an allocation for an RTP packet"
	elapsed      figure = "time, s"
	peakMemory   figure = "peak memory, MB"
	background   figure = "other work before the run, % of a CPU"
	idlerLoss    figure = "idler's time lost before the run, % of a CPU"
)

// figures has them in the order of printing.
var figures = []figure{
	packetCost, callCost, relayBusy, loadBusy, stolen, offered, lost, delayP99, missed, injected,
	callMemory, meterMemory, allocations, failingTests, elapsed, peakMemory, background, idlerLoss,
}

// A sample is what one run found.
type sample map[figure]float64

type contender struct {
	name string
	run  func(*trial) sample
}

// A target is an upper limit on one contender's figure or, with against, on its ratio to another's.
type target struct {
	figure      figure
	of, against string
	limit       float64
}

type measure struct {
	name, title string
	contenders  []contender
	targets     []target
}

func measures(o options) []measure {
	// rtpengine must not be overloaded where its cost is compared, so those loads are smaller.
	plain := load{calls: cmp.Or(o.calls, 500)}
	secure := load{calls: cmp.Or(o.calls, 250), srtp: true}
	full := load{calls: cmp.Or(o.calls, 2000)}
	tenth := load{calls: max(full.calls/10, 1)}
	kernel, userspace := xrsbcRelay("kernel"), xrsbcRelay("userspace")

	return []measure{{
		"kernel", fmt.Sprintf("the kernel forwarder, with %d calls", plain.calls),
		[]contender{{"xrsbc", plain.through(kernel)}, {"rtpengine", plain.through(startRTPEngine)}},
		[]target{{packetCost, "xrsbc", "rtpengine", 1.0 / 8}},
	}, {
		"userspace", fmt.Sprintf("the userspace forwarder, with %d calls", plain.calls),
		[]contender{{"xrsbc", plain.through(userspace)}, {"rtpengine", plain.through(startRTPEngine)}},
		[]target{{packetCost, "xrsbc", "rtpengine", 1 / 1.3}},
	}, {
		"srtp", fmt.Sprintf("SRTP to SRTP under new keys, with %d calls", secure.calls),
		[]contender{{"xrsbc", secure.through(userspace)}, {"rtpengine", secure.through(startRTPEngine)}},
		[]target{{packetCost, "xrsbc", "rtpengine", 1}},
	}, {
		"capacity", fmt.Sprintf("%d calls on one core, with the kernel forwarder", full.calls),
		[]contender{{"xrsbc", full.through(kernel)}},
		[]target{{lost, "xrsbc", "", 0}, {missed, "xrsbc", "", 0}, {delayP99, "xrsbc", "", 1000}},
	}, {
		"setup", fmt.Sprintf("setting up and ending %d calls a second", o.rate),
		[]contender{{"xrsbc", callThroughXRSBC}, {"kamailio+rtpengine", callThroughKamailio}},
		[]target{{callCost, "xrsbc", "kamailio+rtpengine", 1 / 1.5}},
	}, {
		"memory", fmt.Sprintf("memory, with %d calls", full.calls),
		[]contender{{"xrsbc", full.through(kernel)}, {"rtpengine", full.through(startRTPEngine)}},
		[]target{{callMemory, "xrsbc", "", 20}},
	}, {
		"hour", "memory after an hour of simulated call, and after a minute",
		[]contender{{"hour", simulate(3600)}, {"minute", simulate(60)}},
		[]target{{meterMemory, "hour", "minute", 1}},
	}, {
		"allocations", "allocations for each RTP packet, by the packages' own tests",
		[]contender{{"xrsbc", testAllocations}},
		[]target{{failingTests, "xrsbc", "", 0}},
	}, {
		"scale", fmt.Sprintf("the cost of a call among few (%d) and many (%d)", tenth.calls, full.calls),
		[]contender{{"many", full.through(kernel)}, {"few", tenth.through(kernel)}},
		[]target{{packetCost, "many", "few", 1}, {callMemory, "many", "few", 1}},
	}, {
		"analyze", fmt.Sprintf("reading a capture of %d MB", o.megabytes),
		[]contender{{"xrsbc", analyzeWithXRSBC}, {"tshark", analyzeWithTshark}},
		[]target{{elapsed, "xrsbc", "tshark", 1.0 / 5}, {peakMemory, "xrsbc", "", 200}},
	}}
}
