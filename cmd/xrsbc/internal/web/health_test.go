package web

import (
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/fleet"
	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ha"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/sip"
	"github.com/xrsbc/xrsbc/store"
)

func TestTroublesComeGravestFirst(t *testing.T) {
	up, down := sip.TargetStatus{Address: "udp://a", Up: true}, sip.TargetStatus{Address: "udp://b", Fault: "it does not answer"}
	r := newRig(t, setup{trouble: &store.Status{Fault: errors.New("the disk is full")}, trunks: []sip.TrunkStatus{
		{Name: "inbound"},
		{Name: "starting", Targets: []sip.TargetStatus{up}, Registration: &sip.Registration{State: "registering"}},
		{Name: "half", Targets: []sip.TargetStatus{up, down}},
		{Name: "lossy", Demotion: &sip.Demotion{Time: time.Unix(0, 0), Metric: "mos", Value: 3.1, Threshold: 3.6}},
		{Name: "provider", Registration: &sip.Registration{State: "failed", Detail: "It sent 403."}},
		{Name: "dead", Targets: []sip.TargetStatus{down, down}},
	}})
	cfg := r.cfg
	cfg.Pair = func() *ha.Status { return &ha.Status{Role: "active", Cause: new("no other node is heard")} }
	var got []string
	for _, trouble := range cfg.Health().Troubles {
		got = append(got, string(trouble.Kind)+": "+trouble.Detail)
	}
	equal(t, "troubles", got, []string{
		"trunk_down: Trunk dead has no target that is up. udp://b is down: it does not answer.",
		"unregistered: Trunk provider is not registered. It sent 403.",
		"store: The store is unhealthy: the disk is full.",
		"unprotected: Calls are unprotected: no other node is heard.",
		"demoted: Trunk lossy has been demoted since 1970-01-01 00:00:00 UTC: mos was 3.1, under 3.6.",
		"target_down: Target udp://b of trunk half is down: it does not answer.",
	})
	r.expect("GET /api/v1/status", http.StatusOK, `"troubles":[{"kind":"trunk_down","trunk":"dead"`)
	r.expect("GET /api/v1/nodes", http.StatusOK, `"troubles":[{"kind":"trunk_down","trunk":"dead"`)
}

func TestNodesAreListedWithRedisAndWithout(t *testing.T) {
	server, r := testenv.StartRedis(t), newRig(t, setup{live: someLiveCalls()})
	roll, err := fleet.Open(store.RedisConfig{URL: server.URL()}, slog.New(slog.DiscardHandler))
	check(t, err)
	defer roll.Close()
	other, listing := r.cfg, r.cfg
	other.Node, listing.Fleet = "a-sbc", roll
	roll.Join(other.Health)
	listing.Addr = netip.AddrPortFrom(listing.Addr.Addr(), 0)
	second := &rig{t: t, client: r.client}
	second.Server, err = Listen(listing)
	check(t, err)
	defer second.Close()

	type answer struct {
		Nodes []fleet.Health
		Cause *string
	}
	testenv.Eventually(t, "both nodes", func() bool {
		got := get[answer](second, "/api/v1/nodes")
		return len(got.Nodes) == 2 && got.Nodes[0].Name == "a-sbc" && *got.Nodes[0].LiveCalls == 2 && got.Cause == nil
	})
	server.Stop()
	if got := get[answer](second, "/api/v1/nodes"); len(got.Nodes) != 1 || got.Nodes[0].Name != "sbc-1" || got.Cause == nil {
		t.Errorf("without Redis: %+v", got)
	}
}
