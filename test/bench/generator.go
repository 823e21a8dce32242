//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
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

	injected, damaged, skipped int
	packet, cipher, frame      [slotSize]byte // scratch
}

// run sends every packet of the ledger, and waits for the last.
func (g *generator) run(ctx context.Context, tick time.Duration) error {
	total := len(g.sentAt)
	for next, lastSent := 0, g.start; int(g.delivered.Load())+g.skipped < total; {
		if err := ctx.Err(); err != nil {
			return err
		}
		if next == total && time.Since(lastSent) > lateLimit {
			break
		}
		for due := min(g.due(time.Since(g.start)), total); next < due; lastSent = time.Now() {
			var err error
			if next, err = g.sendBatch(next, due); err != nil {
				return err
			}
			g.wire.receive(g.handle)
		}
		g.wire.receive(g.handle)
		nap(tick - time.Since(g.start)%tick)
	}
	if g.damaged > 0 {
		return fmt.Errorf("%d packets arrived changed, twice or at the wrong phone", g.damaged)
	}
	return g.wire.overflow()
}

// nap stands in for Go's timers, which are good only to a millisecond. An early waking does no harm.
// The generator's system calls are raw, or the runtime would wake every 20 µs to look at them.
func nap(d time.Duration) {
	pause := unix.NsecToTimespec(int64(d))
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&pause)), 0, 0)
}

// sendBatch sends packets from first on, and returns the number of the next.
func (g *generator) sendBatch(first, due int) (next int, err error) {
	for next = first; next < due && g.wire.room() >= 2; next++ {
		p, round := g.phones[next%g.streams], next/g.streams
		if calls := g.streams / 2; time.Duration(round)*packetTime < ramp*time.Duration(p.index%calls)/time.Duration(calls) {
			g.skipped++
			continue
		}
		err = g.queueRTP(p, round)
		if p.reports(round) {
			err = errors.Join(err, g.queueRTCP(p, round))
		}
		if err != nil {
			return next, err
		}
	}
	g.send(first, next, time.Since(g.start))
	return next, g.wire.flush()
}

func (g *generator) queueRTP(p *phone, round int) (err error) {
	packet := p.appendRTP(g.packet[:0], round)
	if p.keys != nil {
		packet, err = p.keys.send.EncryptRTP(g.cipher[:0], packet, nil)
	}
	g.wire.queue(appendFrame(g.frame[:0], p.addr, p.relay, packet))
	return err
}

func (g *generator) queueRTCP(p *phone, round int) error {
	packet, err := p.report(round, time.Now())
	if err == nil && p.keys != nil {
		packet, err = p.keys.send.EncryptRTCP(g.cipher[:0], packet, nil)
	}
	g.wire.queue(appendFrame(g.frame[:0], rtcpAddr(p.addr), rtcpAddr(p.relay), packet))
	return err
}

func (g *generator) handle(frame []byte, at time.Time, checksummed bool) {
	to, payload, ok := parseFrame(frame, checksummed)
	switch p := g.phoneAt(to); {
	case !ok || p == nil:
		ok = false
	case to == p.addr:
		ok = g.hearRTP(p, payload, at)
	default:
		ok = g.hearRTCP(p, payload, at)
	}
	if !ok {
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

func (g *generator) hearRTP(p *phone, packet []byte, at time.Time) bool {
	if p.keys != nil {
		var err error
		if packet, err = p.keys.receive.DecryptRTP(g.packet[:0], packet, nil); err != nil {
			return false
		}
	}
	round, ok := p.peer.recognise(packet)
	p.heard = round
	return ok && g.deliver(g.number(p.peer.index, round), at.Sub(g.start))
}

func (g *generator) hearRTCP(p *phone, packet []byte, at time.Time) bool {
	if p.keys != nil {
		var err error
		if packet, err = p.keys.receive.DecryptRTCP(g.packet[:0], packet, nil); err != nil {
			return false
		}
	}
	injected, ok := p.hearReport(packet, at)
	g.injected += injected
	return ok
}
