//go:build linux

package main

import (
	"context"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// lateLimit is how long after the last packet left that any may still arrive.
const lateLimit = time.Second

// A generator is all the phones of a run, in one goroutine.
type generator struct {
	schedule
	*ledger
	wire   *wire
	phones []*phone
	start  time.Time
	ramp   time.Duration // the calls begin to talk one by one, over this time

	injected, damaged, skipped int
	packet, cipher, frame      [slotSize]byte // scratch
}

// run sends every packet of the ledger, and waits for the last.
func (g *generator) run(ctx context.Context, tick time.Duration) {
	total := len(g.sentAt)
	for next, lastSent := 0, g.start; int(g.delivered.Load())+g.skipped < total; {
		check(ctx.Err())
		if next == total && time.Since(lastSent) > lateLimit {
			break
		}
		for due := min(g.due(time.Since(g.start)), total); next < due; lastSent = time.Now() {
			next = g.sendBatch(next, due)
			g.wire.receive(g.handle)
		}
		g.wire.receive(g.handle)
		nap(tick - time.Since(g.start)%tick)
	}
	if g.damaged > 0 {
		failf("%d packets arrived changed, twice or at the wrong phone", g.damaged)
	}
	g.wire.checkOverflow()
}

// nap stands in for Go's timers, which are good only to a millisecond. An early waking does no harm.
// The generator's system calls are raw, or the runtime would wake every 20 µs to look at them.
func nap(d time.Duration) {
	pause := unix.NsecToTimespec(int64(d))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&pause)), 0, 0)
}

// sendBatch sends packets from first on, and returns the number of the next.
func (g *generator) sendBatch(first, due int) (next int) {
	for next = first; next < due && g.wire.room() >= 2; next++ {
		p, round := g.phones[next%g.streams], next/g.streams
		if calls := g.streams / 2; time.Duration(round)*g.ptime < g.ramp*time.Duration(p.index%calls)/time.Duration(calls) {
			g.skipped++
			continue
		}
		g.queueRTP(p, round)
		if p.reports(round) {
			g.queueRTCP(p, round)
		}
	}
	g.send(first, next, time.Since(g.start))
	g.wire.flush()
	return next
}

func (g *generator) queueRTP(p *phone, round int) {
	packet := p.appendRTP(g.packet[:0], round)
	if p.send != nil {
		packet = must(p.send.EncryptRTP(g.cipher[:0], packet, nil))
	}
	g.wire.queue(appendFrame(g.frame[:0], p.addr, p.relay, packet))
}

func (g *generator) queueRTCP(p *phone, round int) {
	packet := p.report(round, time.Now())
	if p.send != nil {
		packet = must(p.send.EncryptRTCP(g.cipher[:0], packet, nil))
	}
	g.wire.queue(appendFrame(g.frame[:0], p.rtcpAddr(p.addr), p.rtcpAddr(p.relay), packet))
}

func (g *generator) handle(frame []byte, at time.Time, checksummed bool) {
	if isICMP(frame) {
		return // A node that is taking over has not opened every port yet.
	}
	to, payload, intact := parseFrame(frame, checksummed)
	if p := g.phoneAt(to); !intact || p == nil || !g.hear(p, to, payload, at) {
		g.damaged++
	}
}

func (g *generator) phoneAt(addr netip.AddrPort) *phone {
	call := int(addr.Port())/2 - firstPort/2
	switch {
	case call < 0 || call >= g.streams/2:
		return nil
	case addr.Addr() == callerIP:
		return g.phones[call]
	case addr.Addr() == calleeIP:
		return g.phones[call].peer
	}
	return nil
}

// hear reports whether a packet is one that the phone should have got.
func (g *generator) hear(p *phone, to netip.AddrPort, packet []byte, at time.Time) (ok bool) {
	isRTP := len(packet) > 1 && packet[1] == 0 // RFC 5761 §4
	if isRTP && to != p.addr || !isRTP && to != p.rtcpAddr(p.addr) {
		return false
	}
	var err error
	if p.receive != nil && isRTP {
		packet, err = p.receive.DecryptRTP(g.packet[:0], packet, nil)
	} else if p.receive != nil {
		packet, err = p.receive.DecryptRTCP(g.packet[:0], packet, nil)
	}
	if !isRTP {
		injected, ok := p.hearReport(packet, at)
		g.injected += injected
		return ok && err == nil
	}
	p.heard, ok = p.peer.recognise(packet)
	return ok && err == nil && g.deliver(g.number(p.peer.index, p.heard), at.Sub(g.start))
}
