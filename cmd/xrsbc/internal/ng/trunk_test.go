package ng

import (
	"io"
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

func receivedFrom(addr string) dict { return dict{"received-from": list{"IP4", addr}} }

// networks has "east" for 127.1/16, "branch" within that, and "phones" for the test's phones.
func networks() Config {
	var cfg Config
	for name, prefix := range map[string]string{"east": "127.1.0.0/16", "branch": "127.1.2.0/24", "phones": local.String() + "/32"} {
		cfg.Trunks = append(cfg.Trunks, mediarelay.Trunk{Name: name, Address: local, Policy: sdpxr.DefaultPolicy()})
		cfg.Networks = append(cfg.Networks, Network{netip.MustParsePrefix(prefix), name})
	}
	return cfg
}

func TestEachLegIsInTheTrunkOfItsNetwork(t *testing.T) {
	for name, tt := range map[string]struct {
		offer, answer dict
		want          string
	}{
		"by received-from, narrowest first": {receivedFrom("127.1.0.9"), receivedFrom("127.1.2.9"), "east branch"},
		"or else by the SDP":                {nil, receivedFrom("127.0.0.9"), "phones phones"},
		"unless a direction is given":       {dict{"direction": list{"east", "default"}}, receivedFrom("127.1.2.9"), "east default"},
		"for one side":                      {dict{"to-interface": "east"}, receivedFrom("127.1.2.9"), "phones east"},
	} {
		t.Run(name, func(t *testing.T) {
			r, a, b := start(t, networks(), mediarelay.Config{}), newPhone(t), newPhone(t)
			r.pass("offer", a, b, tt.offer)
			r.pass("answer", b, a, toB, tt.answer)
			talk(t, a, b, 5)
			r.pass("offer", a, b, toB, receivedFrom("127.1.2.1"))
			r.pass("answer", b, a, toB, receivedFrom("127.1.0.1"))
			talk(t, a, b, 5)
			r.ok("delete")
			if c := r.ended("b", "bye caller null"); c.Legs[0].Trunk+" "+c.Legs[1].Trunk != tt.want {
				t.Errorf("the trunks are %s and %s, want %s", c.Legs[0].Trunk, c.Legs[1].Trunk, tt.want)
			}
		})
	}
}

func TestForksThatShareABranchAreEachPlaced(t *testing.T) {
	a, b := newPhone(t), newPhone(t)
	cfg := networks()
	cfg.Restore = suspended(t, cfg, func(r *rig) {
		first := r.pass("offer", a, b)
		r.ok("answer", plain, dict{"to-tag": "x"}, receivedFrom("127.1.2.9"), code(183))
		if again := r.pass("offer", a, b); again != first {
			t.Errorf("a further fork is offered\n%s\nand the first\n%s", again, first)
		}
	})
	r := start(t, cfg, mediarelay.Config{})
	r.pass("answer", b, a, toB, receivedFrom("127.1.0.9"), code(200))
	talk(t, a, b, 5)
	r.ok("delete")
	if c := r.ended("b", "bye caller 200"); c.Legs[1].Trunk != "east" {
		t.Errorf("the callee's trunk is %s", c.Legs[1].Trunk)
	}
}

func TestAPlacedCalleeIsUnderItsTrunksPolicy(t *testing.T) {
	cfg := networks()
	for i := range cfg.Trunks {
		if p := &cfg.Trunks[i].Policy; cfg.Trunks[i].Name == "east" {
			p.Inject, p.Require = sdpxr.InjectOff, []sdpxr.Token{{Name: "stat-summary"}}
		}
	}
	r := start(t, cfg, mediarelay.Config{})
	a, b := r.connect(receivedFrom("127.1.0.9"))
	talk(t, a, b, 20)
	r.ok("delete")
	if c := r.ended("b", "bye caller null"); len(c.Legs[0].XR.Injected) == 0 || len(c.Legs[1].XR.Injected) > 0 {
		t.Errorf("want XR made for the caller alone: %s", asJSON(c.Legs))
	}
}

func TestAPhoneBehindAnUnnamedNAT(t *testing.T) {
	// The relay is on loopback, so it would send nothing to this private address.
	connect := func(t *testing.T, latch mediarelay.Latch, log io.Writer) (r *rig, a, b *phone.Media) {
		cfg := Config{Defaults: []mediarelay.Trunk{{Name: "default", Address: local, Transport: mediarelay.Transport{Latch: latch}}}}
		r, a, b = start(t, cfg, mediarelay.Config{Logger: slog.New(slog.NewTextHandler(log, nil))}), newPhone(t), newPhone(t)
		offer := strings.ReplaceAll(string(a.SDP()), local.String(), "10.9.8.7")
		must(t, b.SetRemote([]byte(r.ok("offer", dict{"sdp": offer}, receivedFrom("127.0.0.9"))["sdp"].(string))))
		r.pass("answer", b, a, toB)
		must(t, a.SendFast(t.Context(), 20))
		return r, a, b
	}
	t.Run("is heard under nat", func(t *testing.T) {
		r, a, b := connect(t, mediarelay.LatchNAT, io.Discard)
		_, err := b.WaitRTP(t.Context(), 17)
		must(t, err)
		talk(t, a, b, 5)
		r.ok("delete")
		if m := r.ended("b", "bye caller null").Legs[0].Media[0]; *m.Remote != a.Addr().String() || m.Refused != nil {
			t.Errorf("the caller's leg has %s", asJSON(m))
		}
	})
	t.Run("is named in the record and the log otherwise", func(t *testing.T) {
		var log strings.Builder
		r, a, _ := connect(t, mediarelay.LatchSignalled, &log)
		r.ok("delete")
		want := `{"from":"` + a.Addr().String() + `","packets":20,"remedy":"if that is the peer, set trunks.default.media.latch to nat"}`
		c := r.ended("b", "bye caller null")
		if got := asJSON(c.Legs[0].Media[0].Refused); got != want {
			t.Errorf("refused: %s, want %s", got, want)
		}
		if line := "id=" + c.ID + " leg=caller trunk=default sdp=10.9.8.7:"; strings.Count(log.String(), line) != 1 {
			t.Errorf("want one line with %q:\n%s", line, &log)
		}
	})
}
