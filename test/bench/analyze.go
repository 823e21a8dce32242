//go:build linux

package main

import (
	"context"
	"fmt"
	"path/filepath"
	"regexp"
	"strconv"
	"time"
)

// These find each stream's count of packets in a program's output.
var (
	xrsbcStream  = regexp.MustCompile(`"packets_received":(\d+)`)
	tsharkStream = regexp.MustCompile(`g711U +(\d+)`)
)

func analyzeWithXRSBC(ctx context.Context, t *trial) (sample, error) {
	if err := t.needCapture(ctx); err != nil {
		return nil, err
	}
	stopProfile, err := t.startProfile()
	if err != nil {
		return nil, err
	}
	defer stopProfile()
	return analyze(ctx, t, xrsbcStream, t.binary, "analyze", "--json", t.capture.path)
}

func analyzeWithTshark(ctx context.Context, t *trial) (sample, error) {
	if err := t.needCapture(ctx); err != nil {
		return nil, err
	}
	return analyze(ctx, t, tsharkStream, "tshark", "-n", "-q", "-z", "rtp,streams", "-r", t.capture.path)
}

func (l *lab) needCapture(ctx context.Context) error {
	if l.capture != nil {
		return nil
	}
	c, err := writeCapture(ctx, filepath.Join(l.dir, "calls.pcap"), l.megabytes*1e6)
	if err == nil {
		l.capture = c
	}
	return err
}

// analyze times a program on one CPU, and checks that it found every stream and packet.
func analyze(ctx context.Context, t *trial, stream *regexp.Regexp, program string, args ...string) (sample, error) {
	start := time.Now()
	p, err := t.start(t.relay, program, args...)
	if err != nil {
		return nil, err
	}
	// The peak that wait(2) reports would include this process's own, from before the exec.
	var peak float64
	for ; p.running() && ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
		if size, err := p.memory("VmHWM"); err == nil {
			peak = size
		}
	}
	took := time.Since(start)
	if err := p.wait(ctx); err != nil {
		return nil, err
	}

	streams, packets := stream.FindAllStringSubmatch(p.said(), -1), 0
	for _, match := range streams {
		n, _ := strconv.Atoi(match[1]) // The pattern takes only digits.
		packets += n
	}
	if len(streams) != 2*t.capture.calls || packets != t.capture.packets {
		return nil, fmt.Errorf("it found %d packets in %d streams, not %d in %d", packets, len(streams), t.capture.packets, 2*t.capture.calls)
	}
	return sample{elapsed: took.Seconds(), peakMemory: peak / 1e6}, nil
}
