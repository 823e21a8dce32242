package plugin

import (
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestCallsThatNeverEnd(t *testing.T) {
	t.Run("ringing", func(t *testing.T) {
		r := newRig(t, Config{Ring: time.Millisecond})
		invite := r.request(r.alice, nil, "INVITE", 1, r.alice.sdp())
		r.Forward(invite)
		r.wantEnd("timeout sbc -")
		r.wantDeclined(r.forward(r.response(r.bob, invite, 200, r.bob.sdp())))
		r.wantNoMoreRecords()
	})
	t.Run("without media", func(t *testing.T) {
		r := newRig(t, Config{Media: mediarelay.Config{Timeout: time.Millisecond}})
		r.connect()
		r.wantEnd("media_timeout sbc 200")
		r.refused(r.request(r.alice, r.bob, "INVITE", 2, r.alice.sdp()), 481)
		r.forward(r.request(r.alice, r.bob, "BYE", 3, ""))
		r.wantNoMoreRecords()
	})
	t.Run("too long", func(t *testing.T) {
		r := newRig(t, Config{MaxDuration: time.Millisecond})
		r.connect()
		r.wantEnd("timeout sbc 200")
	})
}

func TestNoRoomForACall(t *testing.T) {
	for name, cfg := range map[string]Config{
		"MaxCalls": {MaxCalls: 1},
		"ports":    {Media: mediarelay.Config{MinPort: 20000, MaxPort: 20003}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, cfg)
			first := r.invite(r.alice.sdp())
			r.callID = "second"
			if refusal := r.refused(r.request(r.alice, nil, "INVITE", 1, r.alice.sdp()), 503); header(refusal, "Retry-After") == "" {
				t.Errorf("refusal:\n%s", refusal)
			}
			if r.wantEnd("rejected sbc 503").PostDialDelayMS == nil {
				t.Error("the refusal has no post-dial delay")
			}
			r.forward(r.response(r.bob, first, 486, ""))
			r.wantEnd("rejected callee 486")
			r.callID = "third"
			r.connect()
			r.hangUp(r.bob)
		})
	}
}

func (r *rig) legsInTable() int {
	r.table.mu.Lock()
	defer r.table.mu.Unlock()
	return len(r.table.calls)
}

func TestEndedCallsAreBoundedAndThenForgotten(t *testing.T) {
	r := newRig(t, Config{})
	r.table.maxEnded = 3
	for n := range 10 {
		r.callID = fmt.Sprint(n)
		r.forward(r.response(r.bob, r.invite(""), 407, ""))
	}
	if legs := r.legsInTable(); legs != 2*3 || len(r.records) != 10-3 {
		t.Errorf("%d legs are left, and %d records were given", legs, len(r.records))
	}

	r = newRig(t, Config{})
	r.transactionTimeout = time.Millisecond
	r.forward(r.response(r.bob, r.invite(""), 486, ""))
	testenv.Eventually(t, "the call is forgotten", func() bool { return r.legsInTable() == 0 })
}

func TestACallsMemoryIsBounded(t *testing.T) {
	r := newRig(t, Config{})
	invite := r.invite(r.alice.sdp())
	for n := range 500 {
		r.callID = fmt.Sprint(n)
		fork := &party{name: fmt.Sprint(n), socket: r.bob.socket}
		r.Bridge(r.response(fork, r.request(r.alice, nil, "INVITE", 1, ""), 180, ""), invite)
	}
	c, _ := r.table.find(read(invite))
	if len(c.history) > maxHistory || len(c.forks) > offeranswer.MaxForks || r.legsInTable() > 1+offeranswer.MaxForks {
		t.Errorf("%d messages, %d forks and %d legs", len(c.history), len(c.forks), r.legsInTable())
	}
	r.callID = "call"
	r.wantAudio(r.alice, r.forward(r.response(r.bob, invite, 200, r.bob.sdp())), r.bob)
	r.hangUp(r.bob)
}

// Calls start and end while the plugin closes. Each that got in must be in the store.
func TestCloseLosesNoRecord(t *testing.T) {
	const calls = 100
	dir := t.TempDir()
	r := newRig(t, Config{Store: store.Config{Dir: dir}})
	r.connect()
	var busy sync.WaitGroup
	var admitted sync.Map
	admitted.Store("call", true)
	halfWay := make(chan struct{})
	for n := range calls {
		r.callID = fmt.Sprint(n)
		invite := r.request(r.alice, nil, "INVITE", 1, r.alice.sdp())
		response := r.response(r.bob, invite, []int{180, 200, 407, 486}[n%4], r.bob.sdp())
		busy.Go(func() {
			if refusal := r.Forward(invite); refusal == nil {
				admitted.Store(invite.CallID().Value(), true)
			} else if refusal.StatusCode != sip.StatusServiceUnavailable {
				t.Errorf("refused with %s", refusal)
			}
			if n == calls/2 {
				close(halfWay)
			}
			r.Forward(response)
		})
	}
	<-halfWay
	must(t, r.Close(t.Context()))
	given := len(r.records)
	busy.Wait()
	r.callID = "late"
	r.refused(r.request(r.alice, nil, "INVITE", 1, r.alice.sdp()), 503)

	page, err := store.OpenLocal(dir).Search(t.Context(), store.Query{Limit: 2 * calls})
	must(t, err)
	reasons := map[string]record.Reason{}
	for _, rec := range page.Calls {
		reasons[rec.CallID] = rec.End.Reason
	}
	for id := range admitted.Range {
		if reasons[id.(string)] == "" {
			t.Errorf("call %s has no record", id)
		}
	}
	if len(page.Calls) != given || len(reasons) != given || len(r.records) != given || reasons["call"] != record.Shutdown {
		t.Errorf("OnEnd had %d records at Close and %d later; the store has %d: %v", given, len(r.records), len(page.Calls), reasons)
	}
}

// A host that hangs up from OnEnd shows the plugin its BYE.
func TestOnEndMayUseThePlugin(t *testing.T) {
	var r *rig
	var calls atomic.Int32
	r = newRig(t, Config{OnEnd: func(*record.Call) {
		calls.Add(1)
		bye := r.request(r.alice, r.bob, "BYE", 2, "")
		r.End(bye)
		r.forward(bye)
	}})
	r.connect()
	r.End(r.request(r.bob, r.alice, "INFO", 1, ""))
	if calls.Load() != 1 {
		t.Errorf("OnEnd was called %d times", calls.Load())
	}
}

func TestBadConfigs(t *testing.T) {
	media := mediarelay.Config{Addresses: []netip.Addr{testenv.SpareAddr()}, Forwarder: mediarelay.ForwarderUserspace}
	for want, cfg := range map[string]Config{
		"no media address": {},
		"negative":         {Media: media, Ring: -1},
		"needs Store.Dir":  {Media: media, Store: store.Config{Redis: store.RedisConfig{URL: "redis://127.0.0.1"}}},
		"data folder":      {Media: media, Store: store.Config{Dir: "plugin.go"}},
	} {
		if _, err := New(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %q", err, want)
		}
	}
}
