//go:build linux

package test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
)

func TestLossyCarrierIsDemotedAndComesBack(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"b2bua", "proxy"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			testDemotion(t, mode)
		})
	}
}

func testDemotion(t *testing.T, mode string) {
	const packets, gauge = 80, `xrsbc_sip_trunk_demoted{trunk="cheap"}`
	redis, caller, cheap, dear := testenv.StartRedis(t), loopback.agent(t), spareHost().agent(t), spareHost().agent(t)
	s := checked.serveConfig(t, loopback, deepBuffer+fmt.Sprintf(`
sip: {mode: %s, listen: ["udp://%s"]}
media: {forwarder: userspace}
trunks:
  access: {sources: [127.0.0.1]}
  cheap: {targets: [%s], demote: {mos: 3.8, calls: 2, trial_percent: 50}}
  dear: {targets: [%s]}
routes: [{from: access, to: [cheap, dear]}]
redis: {url: %q}`, mode, spareHost().anyPort(), cheap.Addr(), dear.Addr(), redis.URL()))

	var loss phone.Impairment // of a quarter
	for sequence := uint16(2); sequence < packets-1; sequence += 4 {
		loss.Lose = append(loss.Lose, sequence)
	}
	var clean phone.MediaConfig
	// call fails unless the call reaches that carrier.
	call := func(carrier *phone.Agent, callerConfig, calleeConfig phone.MediaConfig, wantDemoted float64) {
		t.Helper()
		ctx, a, b := deadline(t), loopback.media(t, callerConfig), loopback.media(t, calleeConfig)
		c, err := line{caller, carrier, s.sip}.connect(ctx, a, b)
		must(t, err)
		must(t, both(a, b, func(m *phone.Media) error {
			sendErr := m.SendFast(ctx, packets)
			_, err := m.WaitSequence(ctx, packets-1)
			return errors.Join(sendErr, err, m.SendReport(ctx))
		}))
		must(t, c.HangUp(ctx))
		if got := s.metric(gauge); got != wantDemoted {
			t.Fatalf("%s is %v, want %v", gauge, got, wantDemoted)
		}
	}

	// Loss on the caller's leg is not the carrier's, though the carrier reports it.
	for range 2 {
		call(cheap, phone.MediaConfig{Sending: loss, Receiving: loss}, clean, 0)
	}
	// Its own counts, in either direction.
	call(cheap, clean, phone.MediaConfig{Sending: loss}, 0)
	call(cheap, clean, phone.MediaConfig{Receiving: loss}, 1)
	s.expect(`level=WARN msg="trunk is demoted" trunk=cheap metric=mos`)
	if _, status := s.get("/api/v1/status"); !strings.Contains(status, `"name":"cheap","calls":0,"demoted":{"since"`) {
		t.Errorf("the status does not show the demotion: %s", status)
	}

	// It keeps every other call, and needs two good ones in a row.
	for _, trial := range []struct {
		carrier phone.MediaConfig
		demoted float64
	}{{phone.MediaConfig{Sending: loss}, 1}, {clean, 1}, {clean, 0}} {
		call(dear, clean, clean, 1)
		call(cheap, clean, trial.carrier, trial.demoted)
	}
	s.expect(`level=INFO msg="trunk is restored" trunk=cheap`)
	call(cheap, clean, clean, 0)
	s.awaitMetric(`xrsbc_sip_trunk_demotions_total{metric="mos",trunk="cheap"}`, 1)

	client, manual := plainClient(t, redis), readText(t, "../docs/redis-format.md")
	s.await(func() error {
		var got []string
		for _, entry := range client.XRange(deadline(t), "xrsbc:{0}:events", "-", "+").Val() {
			var e map[string]any
			must(t, json.Unmarshal([]byte(entry.Values["event"].(string)), &e))
			got = append(got, fmt.Sprint(e["type"], " ", e["trunk"], " ", e["state"], " ", e["value"].(float64) < 3.8))
			for field := range e {
				if !strings.Contains(manual, "`"+field+"`") {
					t.Fatalf("the manual lacks the event's %s", field)
				}
			}
		}
		if want := "[demotion cheap demoted true demotion cheap restored false]"; fmt.Sprint(got) != want {
			return fmt.Errorf("the events are %q, want %s", got, want)
		}
		return nil
	})
}
