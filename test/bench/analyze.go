//go:build linux

package main

import (
	"regexp"
	"strconv"
	"time"
)

// These find each stream's count of packets in a program's output.
var (
	xrsbcStream  = regexp.MustCompile(`"packets_received":(\d+)`)
	tsharkStream = regexp.MustCompile(`g711U +(\d+)`)
)

func analyzeWithXRSBC(t *trial) sample {
	c := t.capture()
	defer t.startProfile()()
	return c.analyze(t, xrsbcStream, t.binary, "analyze", "--json", c.path)
}

func analyzeWithTshark(t *trial) sample {
	c := t.capture()
	return c.analyze(t, tsharkStream, "tshark", "-n", "-q", "-z", "rtp,streams", "-r", c.path)
}

// analyze times a program on one CPU, and checks that it found every stream and packet.
func (c *capture) analyze(t *trial, stream *regexp.Regexp, program string, args ...string) sample {
	start := time.Now()
	p := t.start(t.relay, program, args...)
	// The peak that wait(2) reports would include this process's own, from before the exec.
	var peak float64
	for ; p.running() && t.ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
		if size, err := p.memory("VmHWM"); err == nil {
			peak = size
		}
	}
	took := time.Since(start)
	p.wait(t.ctx)

	streams, packets := stream.FindAllStringSubmatch(p.said(), -1), 0
	for _, match := range streams {
		packets += must(strconv.Atoi(match[1]))
	}
	if len(streams) != 2*c.calls || packets != c.packets {
		failf("it found %d packets in %d streams, not %d in %d", packets, len(streams), c.packets, 2*c.calls)
	}
	return sample{elapsed: took.Seconds(), peakMemory: peak / 1e6}
}
