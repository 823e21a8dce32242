//go:build linux

package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"
)

const (
	// moveAt is when the address moves, by when every call has talked for a while.
	moveAt = ramp + 2*settling
	// afterMove is how long the phones go on talking.
	afterMove = 3 * time.Second
)

// takenOver returns a run in which relayIP moves from the active node of a pair to the standby.
// That has the relay's CPU and, unless kept to one, what the load leaves of the other.
func (l load) takenOver(killed, oneCore bool) func(*trial) sample {
	return func(t *trial) sample {
		first, second := t.relay, newHost(t.relay.cpu)
		defer second.close()
		if !oneCore {
			second.cpus = fmt.Sprintf("%d,%d", t.relayCPU, t.otherCPU)
		}
		t.addLink(second, "eth1")
		t.load.shell(t.ctx, t.bringUp(t.load, "eth1"))
		t.startRedis()
		active := t.startMember(first, "eth0", "198.18.0.11")
		t.startMember(second, "eth1", "198.18.0.12")
		first.shell(t.ctx, fmt.Sprintf("ip address add %s dev eth0", relayIP))
		t.awaitReady()

		ng, phones := t.dialNG(), l.phones()
		defer ng.conn.Close()
		for _, caller := range phones[:l.calls] {
			ng.connect(t.ctx, caller)
		}
		await(t.ctx, func() error {
			if status := second.get(t.ctx, "/api/v1/status"); !strings.Contains(status, fmt.Sprintf(`"copies":%d`, l.calls)) {
				return fmt.Errorf("the standby lacks calls: %s", status)
			}
			return nil
		})

		defer t.startProfile()()
		g := l.generator(t.openWire(false), phones, moveAt, moveAt+afterMove)
		defer g.wire.close()
		var moved time.Time
		g.play(t, func(ctx context.Context) {
			check(sleep(ctx, time.Until(g.start.Add(moveAt))))
			// What the old node still does is another machine's work.
			change(active.cmd.Process.Pid, "taskset", "--cpu-list", t.otherCPU)
			if killed {
				check(active.cmd.Process.Kill())
			}
			first.shell(ctx, fmt.Sprintf("ip address delete %s/32 dev eth0", relayIP))
			t.plug(g.wire, "eth1")
			moved = time.Now()
			second.shell(ctx, fmt.Sprintf("ip address add %s dev eth0", relayIP))
		})
		if slices.ContainsFunc(phones, func(p *phone) bool { return p.heard < len(g.sentAt)/g.streams-1 }) {
			failf("a call had no audio %v after the move", afterMove)
		}

		t.relay = second
		t.load.shell(t.ctx, fmt.Sprintf("ip route add %s dev eth1", relayIP))
		for _, caller := range phones[:l.calls] {
			ng.hangUp(t.ctx, caller)
		}
		t.awaitRecords(&relay{isXRSBC: true}, l.calls)
		return sample{silence: float64(g.start.Add(g.settled()).Sub(moved).Milliseconds())}
	}
}

// startMember starts a node on a host that has only an address of its own, for Redis.
// The load reaches the host through device.
func (t *trial) startMember(h *host, device, own string) *process {
	h.shell(t.ctx, fmt.Sprintf("ip address flush dev eth0\nip address add %s/24 dev eth0\n", own)+routeToPhones)
	t.load.shell(t.ctx, fmt.Sprintf("ip route add %s dev %s", own, device))
	return t.startNode(h, own, "kernel", ngConfig+"ha: {group: bench, secret: of-sixteen-letters}\n")
}
