package ng

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// suspended runs a server for some steps, and returns the states that it leaves.
func suspended(t *testing.T, cfg Config, steps func(*rig)) map[string][]byte {
	t.Helper()
	var mu sync.Mutex
	states := map[string][]byte{}
	cfg.OnState = func(id string, state []byte) {
		mu.Lock()
		defer mu.Unlock()
		states[id] = state
	}
	r := start(t, cfg, mediarelay.Config{})
	steps(r)
	must(t, r.server.Suspend())
	must(t, r.server.config().Relay.Suspend())
	r.suspended = true
	return states
}

func resumed(t *testing.T, states map[string][]byte) *rig {
	t.Helper()
	return start(t, Config{Restore: states, DeleteDelay: time.Millisecond}, mediarelay.Config{})
}

func TestForksRingOnAfterARestart(t *testing.T) {
	a, b := newPhone(t), newPhone(t)
	var offered string
	secure := dict{"via-branch": "2", "transport-protocol": "RTP/SAVP", "flags": list{"asymmetric"}}
	states := suspended(t, Config{}, func(r *rig) {
		r.pass("offer", a, b, dict{"via-branch": "1", "from-uri": "sip:a@example.com"})
		offered = r.pass("offer", a, newPhone(t), secure)
	})

	r := resumed(t, states)
	if again := r.pass("offer", a, newPhone(t), secure); again != offered {
		t.Errorf("a repeated offer gave\n%s\nand before the restart\n%s", again, offered)
	}
	r.pass("answer", b, a, dict{"via-branch": "1", "to-tag": "b", "SIP-code": "200"})
	talk(t, a, b, 5)
	r.ok("delete")
	if c := r.ended("b", "bye caller 200"); states[c.ID] == nil || len(states) != 1 || c.From != "sip:a@example.com" {
		t.Errorf("the states were of %v, and the record is %s", slices.Collect(maps.Keys(states)), asJSON(c))
	}
}

func TestDeleteTakesEffectAfterARestart(t *testing.T) {
	resumed(t, suspended(t, Config{}, func(r *rig) {
		r.ok("offer", plain)
		r.ok("delete", dict{"SIP-code": "486"})
	})).ended("", "rejected null 486")
}

func TestCallsThatCannotBeResumed(t *testing.T) {
	t.Run("a port is taken", func(t *testing.T) {
		var relay phone.Remote
		states := suspended(t, Config{}, func(r *rig) {
			a, b := newPhone(t), newPhone(t)
			relay, _ = phone.ParseRemote([]byte(r.pass("offer", a, b)))
			r.pass("answer", b, a, dict{"to-tag": "b"})
			talk(t, a, b, 5)
		})
		squatter, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(relay.RTP))
		must(t, err)
		defer squatter.Close()
		if c := resumed(t, states).ended("b", "recovered sbc null"); c.CallID != "call" || len(c.Streams) != 2 {
			t.Errorf("want what was measured: %s", asJSON(c))
		}
	})
	t.Run("its trunk is gone", func(t *testing.T) {
		resumed(t, suspended(t, Config{Trunks: []mediarelay.Trunk{{Name: "west", Address: local}}}, func(r *rig) {
			r.ok("offer", plain, dict{"direction": list{"west", "west"}})
		})).ended("", "recovered sbc null")
	})
	for _, state := range []string{"", "ng 2\n{}", "ng 1\n{", "ng 1\n{}", `ng 1` + "\n" + `{"branches":[{}]}`} {
		if c := resumed(t, map[string][]byte{"id": []byte(state)}).ended("", "recovered sbc null"); c.ID != "id" {
			t.Errorf("%q gave a record with the ID %q", state, c.ID)
		}
	}
}

func FuzzDecodeState(f *testing.F) {
	branch := savedBranch{branchState: branchState{Via: "1", Status: 200}, appendSession: func(b []byte) []byte { return append(b, "{}"...) }}
	f.Add((&savedCall{callID: "call", branches: []savedBranch{branch}}).encode())
	f.Fuzz(func(t *testing.T, state []byte) {
		if s, err := decodeState(state); err == nil && (len(s.branches) == 0 || len(s.branches) > maxBranches || !IsState(state)) {
			t.Errorf("accepted, with %d branches", len(s.branches))
		}
	})
}

func TestLiveCalls(t *testing.T) {
	r := start(t, Config{Trunks: []mediarelay.Trunk{{Name: "west", Address: local}}}, mediarelay.Config{})
	a, b := r.connect()
	talk(t, a, b, 5)
	r.ok("offer", plain, dict{"call-id": "ringing", "direction": list{"west", "west"}})

	all := slices.Collect(r.server.Live(nil))
	if len(all) != 2 || r.server.Count() != 2 || all[0].ID < all[1].ID {
		t.Fatalf("want two calls, newest first: %s", asJSON(all))
	}
	for _, c := range all {
		found := slices.Collect(r.server.Select(func(o *record.Call) bool { return o.CallID == c.CallID && o.Legs[0].Trunk == c.Legs[0].Trunk }))
		if len(found) != 1 || found[0].ID != c.ID {
			t.Errorf("the outline of %s finds %d calls", c.CallID, len(found))
		}
	}
	chosen := slices.Collect(r.server.Live(func(caller, _ string) bool { return caller == "default" }))
	if len(chosen) != 1 || chosen[0].CallID != "call" || len(chosen[0].Streams) != 2 || chosen[0].End != (record.End{}) {
		t.Fatalf("want the answered call so far: %s", asJSON(chosen))
	}
	id := chosen[0].ID
	if found := r.server.Find(id); found == nil || found.CallID != "call" {
		t.Errorf("found %s", asJSON(found))
	}
	if !r.server.End(id) || r.ended("b", "operator sbc null").ID != id || r.server.End(id) || r.server.Find(id) != nil {
		t.Error("the call did not end once, under its ID")
	}
}

func TestRTCPIsTraced(t *testing.T) {
	ctx, seen := context.WithCancel(t.Context())
	defer seen()
	a, _ := start(t, Config{OnRTCP: func(callID string, d mediarelay.RTCP) {
		if callID == "call" && d.Side == mediarelay.Caller && !d.Injected {
			seen()
		}
	}}, mediarelay.Config{}).connect()
	must(t, a.SendReport(t.Context()))
	select {
	case <-ctx.Done():
	case <-time.After(patience):
		t.Error("the caller's report was not traced")
	}
}

func TestReloadSparesRunningCalls(t *testing.T) {
	r := start(t, Config{Trunks: []mediarelay.Trunk{{Name: "west", Address: local}}}, mediarelay.Config{})
	west := dict{"direction": list{"west", "west"}}
	r.ok("offer", plain, west)
	r.ok("answer", plain, dict{"to-tag": "b"})
	r.server.Reload(Config{Defaults: r.server.config().Defaults})
	if reply := r.do("offer", plain, west, dict{"call-id": "new"}); reply["warning"] != `ignored: ["west"]` {
		t.Errorf("a new call on the trunk that has gone gave %v", reply)
	}
	if sdp := r.ok("offer", body("RTP/AVP", "a=sendonly"), west, dict{"to-tag": "b"})["sdp"].(string); !strings.Contains(sdp, "sendonly") {
		t.Errorf("the re-offer gave %s", sdp)
	}
}

func TestRestoreWhileServing(t *testing.T) {
	var c, d *phone.Media
	var id string
	a, b, other := newPhone(t), newPhone(t), dict{"call-id": "other"}
	states := suspended(t, Config{}, func(r *rig) {
		c, d = r.connect()
		id = slices.Collect(r.server.Live(nil))[0].ID
		r.pass("offer", a, b, other) // before the restart, so that it cannot take the first call's ports
	})
	others := maps.Clone(states)
	delete(others, id)
	r := resumed(t, others)
	r.pass("answer", b, a, other, dict{"to-tag": "b"})
	restorer := &r.server.Restorer

	for _, damaged := range [][]byte{nil, states[id][:len(states[id])/2]} {
		if err := restorer.Restore("damaged", damaged); err == nil || r.ended("", "recovered sbc null").ID != "damaged" {
			t.Errorf("damaged bytes gave %v, or a record under another ID", err)
		}
	}
	results := make(chan error)
	for range 2 {
		go func() { results <- restorer.Restore(id, states[id]) }()
	}
	talk(t, a, b, 5)
	if first, second := <-results, <-results; (first == nil) == (second == nil) || !errors.Is(errors.Join(first, second), saved.ErrPresent) {
		t.Errorf("restoring twice at once gave %v and %v", first, second)
	}
	if err := restorer.Restore(id, nil); !errors.Is(err, saved.ErrPresent) || r.server.Count() != 2 {
		t.Errorf("damaged bytes for a running call gave %v, and left %d calls", err, r.server.Count())
	}
	if err := restorer.Restore("copy", states[id]); err == nil || r.ended("b", "recovered sbc null").ID != "copy" {
		t.Errorf("a second call with the same Call-ID and tag gave %v, or a record under another ID", err)
	}

	talk(t, c, d, 5)
	r.ok("delete")
	if got := r.ended("b", "bye caller null").ID; got != id {
		t.Errorf("the record has the ID %s, want %s", got, id)
	}
	talk(t, a, b, 5)
	r.ok("delete", other)
	r.ended("b", "bye caller null")
	must(t, r.server.Close())
	if err := restorer.Restore(id, states[id]); !errors.Is(err, saved.ErrStopped) {
		t.Errorf("after Close, got %v", err)
	}
}
