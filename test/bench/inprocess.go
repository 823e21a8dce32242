//go:build linux

package main

import (
	"math"
	"runtime"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// simulate returns a run that weighs the part of a call that learns as time passes: its
// measurement. It is of the source tree, whatever binary the other measures are given.
func simulate(seconds int) func(*trial) sample {
	return func(t *trial) sample {
		const calls = 50 // enough to drown what else the heap does
		var cfg quality.Config
		kept := make([]*quality.Call, calls)
		for i := range kept {
			kept[i] = quality.NewCall(&cfg)
			simulateLine(kept[i].AddLine(), seconds)
			check(t.ctx.Err())
		}
		// What is freed with the calls is theirs. What grew since the start would
		// include all that the libraries set up on first use.
		with := liveHeap()
		clear(kept)
		without := liveHeap()
		runtime.KeepAlive(kept)
		// To the nearest 100 bytes: the runtime's own objects come and go by a few for each call.
		return sample{meterMemory: math.Round((with-without)/calls/100) / 10}
	}
}

// simulateLine loses and delays a few packets, so that there is something to remember.
func simulateLine(line *quality.Line, seconds int) {
	phones := newPhones(1, packetTime)
	var media [2]*sdpxr.Media
	for side, p := range phones {
		media[side] = &must(sdpxr.Parse([]byte(p.describe()))).Media[0]
	}
	now := time.Now()
	line.Describe(now, media)
	var o meter.Observation
	for round := range seconds * packetsASec {
		now = now.Add(packetTime)
		for _, side := range packet.Sides {
			p := phones[side]
			if round%97 != 96 {
				o = meter.Observation{
					At: now.Add(time.Duration(round%7) * time.Millisecond), SSRC: p.ssrc(),
					Sequence: uint16(p.sequence(round)), Timestamp: p.timestamp(round), Size: payloadSize, TTL: 64,
				}
				line.RTP(side, &o)
				p.peer.heard = round
			}
			if p.reports(round) {
				report := p.report(round, now)
				line.RTCP(side, now, report)
				line.AppendMeasurements(nil, side, now, true)
				p.peer.hearReport(report, now)
			}
		}
	}
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // A sync.Pool lets go only at the second.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
