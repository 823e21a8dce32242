package quality

import (
	"cmp"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// direction pools the audio that one side sent, whatever its lines and SSRCs.
type direction struct {
	from                      packet.Side
	inbound, onward, endToEnd path
	packetTime                time.Duration
	// heard runs from its first packet to its last.
	heard span
	// content counts packets by what their stream held.
	content map[meter.Content]int64

	// peakJitter is the most that the receiver reported of the outbound path.
	peakJitter time.Duration

	// episodes include those that are still going on.
	episodes []episode
	// The windows are empty for a path that has lost nothing.
	inWindow, outWindow window
	// due is for how long audio was, and missing the share of that in which none arrived.
	due     time.Duration
	missing float64
}

// direction sums up one side's audio as it stands at a time, given its streams.
func (c *Call) direction(from packet.Side, streams []assessment, now time.Duration) *direction {
	d := &direction{from: from, packetTime: usualPacketTime, content: map[meter.Content]int64{}}
	d.peakJitter = c.legs[from.Other()].peakJitter
	for _, a := range streams {
		if a.media() != "audio" {
			continue
		}
		if a.stats.PacketTime > 0 && a.inbound.packets > d.inbound.packets {
			d.packetTime = a.stats.PacketTime
		}
		d.inbound, d.endToEnd = d.inbound.pool(a.inbound), d.endToEnd.pool(a.endToEnd())
		if a.onward.packets == 0 && a.onward.hasJitter { // its jitter counts though its loss is unknown
			a.onward.packets = a.inbound.packets
		}
		d.onward = d.onward.pool(a.onward)
		d.heard.stretchTo(span{c.offset(a.first), max(c.offset(a.last), d.heard.to)})
		d.content[a.stats.Content] += a.stats.Received
	}
	for _, l := range c.lines {
		// Of two audio lines, one may go unused.
		if f := &l.flows[from]; f.current != nil && f.current.kind != "video" || d.inbound.packets == 0 {
			d.addHistory(l, f, now)
		}
	}
	if !c.legs[from.Other()].believesLoss() {
		d.episodes = slices.DeleteFunc(d.episodes, func(e episode) bool { return e.stage == outbound && !e.symptom.isMissing() })
	}
	if d.missing > 0 {
		if d.endToEnd.packets == 0 {
			d.endToEnd = c.silentPath()
		}
		d.endToEnd = d.endToEnd.without(d.missing)
	}
	return d
}

// addHistory takes what happened on a line, as if the call ended now.
func (d *direction) addHistory(l *Line, live *flow, now time.Duration) {
	f := *live
	f.history.episodes = slices.Clone(f.history.episodes)
	l.noteOpen(&f, now)

	h := &f.history
	d.episodes = append(d.episodes, h.episodes...)
	d.inWindow, d.outWindow = *cmp.Or(h.inbound, &d.inWindow), *cmp.Or(h.outbound, &d.outWindow)
	if due := l.dueBy(&f, now); due > 0 {
		d.due = max(d.due, due)
		d.missing = max(d.missing, min((h.missingIn+h.missingOut).Seconds()/due.Seconds(), 1))
	}
}

// silentPath stands for a direction that had no packets.
func (c *Call) silentPath() path {
	p := path{packets: 1, burstRatio: 1, codec: new(c.cfg.codec(&meter.Stats{})), scored: true}
	for _, side := range packet.Sides {
		if rtt, ok := c.legs[side].roundTrips().all.mean(); ok {
			p.rtt, p.hasRTT = p.rtt+rtt, true
		}
	}
	return p
}
