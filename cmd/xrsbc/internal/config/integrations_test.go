package config

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/threshold"
)

func TestCollectorsAreRead(t *testing.T) {
	for text, want := range map[string]string{
		`hep: {collector: localhost}`:                 "127.0.0.1:9060 @invalid AddrPort",
		`hep: {collector: "UDP://[::1]:9"}`:           "[::1]:9 @invalid AddrPort",
		`vq: {collector: 127.0.0.2}`:                  "invalid AddrPort @127.0.0.2:5060",
		`vq: {collector: "SIP:Reports@[::1]:5090"}`:   "invalid AddrPort Reports@[::1]:5090",
		`{hep: {collector: ""}, vq: {collector: ""}}`: "invalid AddrPort @invalid AddrPort",
	} {
		cfg, err := Parse("xrsbc.yaml", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		i := cfg.Integrations
		if got := fmt.Sprintf("%s %s@%s", i.HEP.Collector, i.Publisher.User, i.Publisher.Collector); got != want {
			t.Errorf("%s gave %s, want %s", text, got, want)
		}
	}
	for _, address := range []string{"homer.example", "tcp://127.0.0.1", "127.0.0.1:0", "0.0.0.0", "sip:a@", "sip:a>b@127.0.0.1"} {
		for _, section := range []string{"hep", "vq"} {
			_, err := Parse("xrsbc.yaml", fmt.Appendf(nil, "%s: {collector: %q}", section, address))
			if err == nil || !strings.Contains(err.Error(), section+".collector") {
				t.Errorf("%s.collector %s gave %v", section, address, err)
			}
		}
	}
}

func TestThresholdsBelongToTheirTrunk(t *testing.T) {
	cfg, err := Parse("xrsbc.yaml", []byte(`trunks:
  a: {sources: [127.0.0.1], thresholds: {mos: 3.6, loss_percent: 3, rtt: 300ms, one_way_audio: 10s}}
  b: {targets: [127.0.0.1:5080]}`))
	if err != nil {
		t.Fatal(err)
	}
	equal(t, cfg.Integrations.Thresholds, map[string]threshold.Limits{
		"a": {MOS: 3.6, LossPercent: 3, RTT: 300 * time.Millisecond, Silence: 10 * time.Second},
	})
}
