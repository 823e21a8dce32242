package target

import (
	"context"
	"math"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

const (
	first  = "udp://127.0.0.1:5060"
	second = "udp://127.0.0.2:5060"
	both   = first + " " + second
)

var (
	pair       = []Target{{Host: "127.0.0.2", Priority: 2}, {Host: "127.0.0.1", Priority: 1}}
	primary, _ = pair[1].Addr()
	standby, _ = pair[0].Addr()
)

func start(t *testing.T, config Config) *Group {
	g := NewGroup(config, nil)
	t.Cleanup(g.Close)
	<-g.Ready()
	return g
}

// shares checks how often each port comes first.
func shares(t *testing.T, g *Group, want map[uint16]float64) {
	t.Helper()
	const draws = 5000
	g.mu.Lock()
	g.random = rand.New(rand.NewPCG(1, 2))
	g.mu.Unlock()
	got := map[uint16]float64{}
	for range draws {
		got[g.Order()[0].AddrPort.Port()] += 1.0 / draws
	}
	for port, share := range want {
		if math.Abs(got[port]-share) > 0.03 || len(got) != len(want) {
			t.Fatalf("shares %v, want %v", got, want)
		}
	}
}

func TestCallsAreSharedByWeight(t *testing.T) {
	at := func(port, priority, weight uint16) Target {
		return Target{Host: "127.0.0.1", Port: port, Priority: priority, Weight: weight}
	}
	targets := []Target{at(1, 0, 6), at(2, 0, 3), at(3, 0, 1), at(4, 1, 0), at(5, 1, 0), at(6, 2, 100), at(7, 2, 0)}
	g := start(t, Config{Targets: targets})
	fail := func(failed ...Target) {
		for _, target := range failed {
			addr, _ := target.Addr()
			g.Rest(addr, time.Hour)
		}
	}
	shares(t, g, map[uint16]float64{1: 0.6, 2: 0.3, 3: 0.1})
	fail(targets[0])
	shares(t, g, map[uint16]float64{2: 0.75, 3: 0.25})
	fail(targets[1:3]...)
	shares(t, g, map[uint16]float64{4: 0.5, 5: 0.5})
	fail(targets[3:5]...)
	shares(t, g, map[uint16]float64{6: 1})
}

func TestFailuresThatCallsReport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := start(t, Config{Targets: pair})
		downFor := func(what string, d time.Duration) {
			t.Helper()
			time.Sleep(d - time.Second)
			inOrder(t, "during "+what, g.Order(), second)
			time.Sleep(time.Second)
			inOrder(t, "after "+what, g.Order(), both)
		}
		g.Failed(primary, time.Now(), "silent")
		downFor("a timeout", 30*time.Second)
		g.Rest(primary, 2*time.Minute)
		g.Succeeded(primary)
		downFor("Retry-After", 2*time.Minute)
		g.Rest(primary, 1000*time.Hour)
		downFor("an absurd Retry-After", time.Hour)

		sent := time.Now()
		time.Sleep(time.Second)
		g.Succeeded(primary)
		g.Failed(primary, sent, "silent")
		inOrder(t, "after one request was lost among others", g.Order(), both)

		g.Rest(primary, time.Minute)
		g.Rest(standby, 2*time.Minute)
		inOrder(t, "all down", g.Order(), "")
		equal(t, "the fault", []string{g.Fault()}, []string{first + ": it answered 503 with Retry-After: 60"})
		time.Sleep(30 * time.Second)
		inOrder(t, "as a last resort", g.Order(), both)
		time.Sleep(30 * time.Second)
		g.Succeeded(primary)
		inOrder(t, "one back", g.Order(), first)
	})
}

func TestProbes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var silent atomic.Bool
		silent.Store(true)
		g := start(t, Config{Name: "core", Targets: pair, ProbeInterval: 10 * time.Second,
			Probe: func(ctx context.Context, addr transport.Addr) error {
				if addr == primary && silent.Load() {
					<-ctx.Done()
				}
				return ctx.Err()
			}})
		inOrder(t, "before any result", g.Order(), both)
		time.Sleep(99 * time.Second)
		inOrder(t, "while silent", g.Order(), second)
		up, down := g.Count()
		equal(t, "up and down", []int{up, down}, []int{1, 1})
		silent.Store(false)
		g.Failed(primary, time.Now(), "silent")
		time.Sleep(2 * time.Second)
		inOrder(t, "after the next probe", g.Order(), both)
	})
}

func TestContains(t *testing.T) {
	g := start(t, Config{Targets: pair})
	for source, want := range map[string][]bool{
		"127.0.0.2:5060": {true, true},
		"127.0.0.2:5061": {false, true},
		"127.0.0.3:5060": {false, false},
	} {
		addr := netip.MustParseAddrPort(source)
		equal(t, source, []bool{g.Contains(addr), g.ContainsHost(addr.Addr())}, want)
	}
}
