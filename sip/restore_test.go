package sip

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"regexp"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/sip/internal/call"
	"github.com/xrsbc/xrsbc/store/record"
)

// disk keeps the states of a rig's calls as the store does.
type disk struct {
	*rig
	mu     sync.Mutex
	states map[string][]byte
}

// withDisk must come after any change to the rig's listeners.
func (r *rig) withDisk() *disk {
	d := &disk{rig: r, states: map[string][]byte{}}
	for i := range r.config.Listen {
		r.config.Listen[i].Addr = netip.AddrPortFrom(r.host, testenv.FreePort(r.t)) // still free after a restart
	}
	r.config.OnState = func(id string, state []byte) {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.states[id] = state
	}
	r.config.OnRecord = func(rec *record.Call) {
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.states, rec.ID)
		r.records <- rec
	}
	return d
}

// read returns what has been saved once every call has done its work.
func (d *disk) read() map[string][]byte {
	for range 2 { // the work in hand queues the saving
		d.server.calls.Each(func(*call.Call) {})
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.states)
}

// kill stops the server with no word to peers, disk or OnRecord, and returns what is on the disk.
func (d *disk) kill() map[string][]byte {
	states := d.read()
	must(d.t, d.server.stop(func() error { return nil }))
	d.server.calls.Each((*call.Call).Halt)
	return states
}

// suspend stops the server as for an upgrade, and returns what is on the disk.
func (d *disk) suspend() map[string][]byte {
	must(d.t, d.server.Suspend(d.t.Context()))
	return d.read()
}

// earlier returns the one call of states with a time in it moved back.
func earlier(t *testing.T, states map[string][]byte, field string, by time.Duration) map[string][]byte {
	t.Helper()
	id, state := only(t, states)
	match := regexp.MustCompile(`"` + field + `":"(.*?)"`).FindSubmatch(state)
	at, err := time.Parse(time.RFC3339Nano, string(match[1]))
	must(t, err)
	moved := fmt.Appendf(nil, "%q:%q", field, at.Add(-by).Format(time.RFC3339Nano))
	return map[string][]byte{id: bytes.Replace(state, match[0], moved, 1)}
}

// restart starts a new relay and server at the addresses of those that have stopped.
func (d *disk) restart(states map[string][]byte, changes ...func()) {
	d.t.Helper()
	must(d.t, d.config.Relay.Suspend())
	d.registry = prometheus.NewRegistry()
	d.config.Listen, d.config.Restore, d.config.Metrics = d.server.Addrs(), states, d.registry
	for _, change := range changes {
		change()
	}
	d.listen()
}

func only(t *testing.T, states map[string][]byte) (id string, state []byte) {
	t.Helper()
	for id, state := range states {
		equal(t, "saved calls", len(states), 1)
		return id, state
	}
	t.Fatal("no call was saved")
	return "", nil
}

func TestCallOutlivesAKill(t *testing.T) {
	t.Parallel()
	for _, transport := range []Transport{UDP, TCP, TLS} {
		t.Run(transport.String(), func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				r.useTransports(transport, transport)
				d := r.withDisk()
				a, b := r.start()
				connect(a, b)
				id, _ := only(t, d.read())
				d.restart(d.kill(), a.disconnect, b.disconnect)

				talk(a.endpoint, b.endpoint)
				equal(t, "calls", r.server.Count(), 1)
				b.reoffer(a, "INVITE", b.sdp(), a.sdp()) // on new connections, one of them ours
				a.reoffer(b, "UPDATE", a.sdp(), b.sdp())
				a.reoffer(b, "INVITE", a.sdp(), b.sdp())
				b.reoffer(a, "UPDATE", b.sdp(), a.sdp())
				rec := r.finish(a, b)
				equal(t, "the record's ID", rec.ID, id)
				equal(t, "its Call-ID", rec.CallID, a.callID)
				equal(t, "the callee's agent", *rec.Legs[1].UserAgent, "callee/1")
				equal(t, "the callee's transport", rec.Legs[1].Signalling.Transport, transport.String())
				equal(t, "gaps", len(rec.MeasurementGaps), 1)
				equal(t, "states left", len(d.read()), 0)
			})
		})
	}
}

func TestCSeqNeverGoesBack(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		d := r.withDisk()
		a, b := r.start()
		connect(a, b)
		var last int
		info := func() {
			a.request("INFO")
			cseq := b.accept("INFO").cseq()
			a.receive("200 INFO")
			equal(t, "the CSeq's having risen", cseq > last, true)
			last = cseq
		}
		a.sequence += 10_000 // a peer may skip numbers
		for range 3 {
			info()
			info()
			d.restart(d.kill())
		}
		id, _ := only(t, d.read())
		r.server.End(id)
		a.accept("BYE")
		equal(t, "the BYE's CSeq's having risen", b.accept("BYE").cseq() > last, true)
		r.ended("operator by sbc, 200")
	})
}

func TestKillBeforeTheAck(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		d := r.withDisk()
		a, b := r.start()
		_, invite := ring(a, b, a.sdp())
		b.respond(invite, 200, b.sdp())
		ok := a.follow(200)
		d.restart(d.kill())
		a.ack(ok)
		b.respond(invite, 200, b.sdp())
		equal(t, "the ACK's CSeq", b.receive("ACK").cseq(), invite.cseq())
		talk(a.endpoint, b.endpoint)
		b.hangUp(a)
		r.ended("bye by callee, 200")
	})
}

func TestTimersOutliveAKill(t *testing.T) {
	t.Parallel()
	const hour = "3600"
	for why, field := range map[string]string{"max_duration": "answered_at", "session_expired": "session_expires_at"} {
		t.Run(why, func(t *testing.T) {
			r := newRig(t, B2BUA)
			r.config.Timers.MaxDuration = time.Hour
			d := r.withDisk()
			a, b := r.start()
			_, invite := ring(a, b, a.sdp(), "Supported: timer", "Session-Expires: "+hour)
			pickUp(a, b, invite, b.sdp())
			d.restart(d.kill()) // and a restored call saves them again
			d.restart(earlier(t, d.kill(), field, time.Hour))
			bothGetBye(a, b, why)
			r.ended("timeout by sbc, 200")
		})
	}
}

func TestRestoredCallTakesItsQuota(t *testing.T) {
	r := newRig(t, B2BUA)
	r.core.MaxCalls = 1
	d := r.withDisk()
	a, b := r.start()
	connect(a, b)
	d.restart(d.kill())
	r.turnedAway("rejected")
	r.finish(a, b)
}

func TestCallsThatCannotGoOn(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(r *rig, a *party){
		"trunk gone":    func(r *rig, _ *party) { r.config.Trunks, r.config.Routes = r.config.Trunks[:1], nil },
		"listener gone": func(r *rig, _ *party) { r.config.Listen[0].Addr = netip.AddrPortFrom(newHost(), 0) },
		"mode changed":  func(r *rig, _ *party) { r.config.Mode = Proxy - r.config.Mode },
		"port taken": func(r *rig, a *party) {
			conn := listenUDP(r.t, a.far.Addr(), a.far.Port())
			r.config.OnRecord = func(rec *record.Call) { conn.Close(); r.records <- rec }
		},
	} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, r *rig) {
				d := r.withDisk()
				a, b := r.start()
				connect(a, b)
				id, _ := only(t, d.read())
				d.restart(d.kill(), func() { change(r, a) })
				bothGetBye(a, b, "restart")
				rec := r.ended("recovered by sbc, 200")
				equal(t, "the record", rec.ID+" "+rec.CallID+" "+rec.Legs[1].Trunk, id+" "+a.callID+" core")
			})
		})
	}
}

func TestKillBeforeALateAnswer(t *testing.T) {
	r := newRig(t, B2BUA)
	d := r.withDisk()
	a, b := r.start()
	_, invite := ring(a, b)
	b.respond(invite, 200, b.sdp())
	a.follow(200)
	d.restart(d.kill())
	bothGetBye(a, b, "restart")
	r.ended("recovered by sbc, 200")
}

func TestUnreadableStateHarmsNoOtherCall(t *testing.T) {
	r := newRig(t, B2BUA)
	d := r.withDisk()
	a, b := r.start()
	connect(a, b)
	states := d.kill()
	_, good := only(t, states)
	bad := [][]byte{nil, good[:100], []byte("{}"), bytes.Replace(good, []byte(`"version":1`), []byte(`"version":2`), 1)}
	for _, state := range bad {
		states[record.NewID(time.Now())] = state
	}
	d.restart(states)
	for range bad {
		delete(states, r.ended("recovered by sbc").ID)
	}
	equal(t, "states without a record", len(states), 1)
	r.finish(a, b)
}

func TestRestoreWhileServing(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		d := r.withDisk()
		a, b := r.start()
		connect(a, b)
		id, state := only(t, d.read())
		e, f := r.caller(r.west, "2"), r.party(r.east)
		connect(e, f) // before the restart, so that it cannot take the first call's ports
		others := d.kill()
		delete(others, id)
		d.restart(others)
		restorer := saved.SIPRestorer(r.server)

		for _, damaged := range [][]byte{nil, state[:100]} {
			equal(t, "an error for damaged bytes", restorer.Restore("damaged", damaged) != nil, true)
			equal(t, "their record's ID", r.ended("recovered by sbc").ID, "damaged")
		}
		results := make(chan error)
		for range 2 {
			go func() { results <- restorer.Restore(id, state) }()
		}
		e.reoffer(f, "INVITE", e.sdp(), f.sdp())
		if first, second := <-results, <-results; (first == nil) == (second == nil) || !errors.Is(errors.Join(first, second), saved.ErrPresent) {
			t.Errorf("restoring twice at once gave %v and %v", first, second)
		}
		equal(t, "the error for damaged bytes of a running call", restorer.Restore(id, nil), saved.ErrPresent)
		equal(t, "the error for its state under another ID", restorer.Restore("copy", state), saved.ErrPresent)
		equal(t, "calls", r.server.Count(), 2)

		b.reoffer(a, "INVITE", b.sdp(), a.sdp())
		equal(t, "the record's ID", r.finish(a, b).ID, id)
		r.finish(e, f)
		r.shutDownAtOnce()
		equal(t, "the error after Shutdown", restorer.Restore(id, state), saved.ErrStopped)
	})
}

func TestSuspend(t *testing.T) {
	bothModes(t, func(t *testing.T, r *rig) {
		d := r.withDisk()
		a, b := r.start()
		connect(a, b)
		d.restart(d.suspend())
		equal(t, "packets measured across the restart", stream(r.finish(a, b), a.endpoint).Measured.PacketsReceived, 2)
	})
}
