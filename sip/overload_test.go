package sip

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/store/record"
)

// flooder is a trunk that sends many calls to a peer that answers none.
type flooder struct {
	*rig
	party         *party
	sent, records atomic.Int64
}

func (r *rig) withFlooder(source *peer) (f *flooder, a, b *party) {
	f = &flooder{rig: r}
	sink := listenUDP(r.t, newHost(), 0).LocalAddr().(*net.UDPAddr).AddrPort()
	r.config.Trunks = append(r.config.Trunks, Trunk{
		Name: "flood", Sources: []Source{hostOf(source)}, Targets: []Target{{Host: sink.Addr().String(), Port: sink.Port()}},
	})
	r.config.Routes = append(r.config.Routes, Route{From: "flood", To: "flood"})
	r.config.OnRecord = func(rec *record.Call) {
		if rec.Legs[0].Trunk == "flood" {
			f.records.Add(1)
		} else {
			r.records <- rec
		}
	}
	a, b = r.start()
	f.party = r.caller(source, "9")
	return f, a, b
}

// maxUnread keeps a flood to what the server's socket can hold. The parties
// repeat nothing, so a message of theirs that a full socket dropped would stay lost.
const maxUnread = 48

// unread returns how many INVITEs the server has yet to read, or a few less.
func (f *flooder) unread() int64 {
	taken := f.metric("xrsbc_sip_messages_received_total", f.party.transport.String())
	return f.sent.Load() - int64(taken+f.metric("xrsbc_sip_input_refused_total", "dropped flood"))
}

// invite starts one more call, and checks the refusals that have come.
func (f *flooder) invite() {
	f.party.request("INVITE", f.party.sdp(), fmt.Sprint("Call-ID: flood-", f.sent.Add(1)))
	for len(f.party.inbox) > 0 {
		if res := <-f.party.inbox; res.kind() == "503 INVITE" {
			equal(f.t, "Retry-After", res.get("Retry-After"), "1")
		}
	}
}

// run sends so many INVITEs a second while there is room for them, until stop is called.
func (f *flooder) run(perSecond float64) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		var room int64
		due := rate.NewLimiter(rate.Limit(perSecond), maxUnread)
		for tick := time.Tick(10 * time.Millisecond); ctx.Err() == nil; <-tick {
			if room <= 0 {
				room = maxUnread - f.unread()
			}
			for ; room > 0 && due.Allow(); room-- {
				f.invite()
			}
		}
	})
	stop = func() { cancel(); running.Wait() }
	f.t.Cleanup(f.shutDownAtOnce)
	f.t.Cleanup(stop)
	return stop
}

func (r *rig) awaitMetric(name, labels string) {
	r.t.Helper()
	testenv.Eventually(r.t, name+" "+labels, func() bool { return r.metric(name, labels) > 0 })
}

func TestShortOfProcessorTime(t *testing.T) {
	t.Parallel()
	for _, transport := range []Transport{UDP, TCP, TLS} {
		t.Run(transport.String(), func(t *testing.T) { shortOfProcessorTime(newRig(t, B2BUA), transport) })
	}
}

func shortOfProcessorTime(r *rig, transport Transport) {
	r.useTransports(transport, UDP)
	source := r.west
	r.use(r.newPeer(), r.east)
	// The reader is slow over each INVITE of the flood, and another is sent in its
	// place, so the backlog is the same on a machine of any speed.
	const readingTime = 2 * maxWait / maxUnread
	var mu sync.Mutex
	var flooding *flooder
	r.config.Trace = func(t Trace) {
		if t.From.Addr() != source.addr.Addr() {
			return
		}
		time.Sleep(readingTime)
		mu.Lock()
		defer mu.Unlock()
		if flooding != nil {
			flooding.invite()
		}
	}
	// A busy machine may not make attempts as fast as they are forgotten, so none are.
	r.halfLife = time.Hour
	f, a, b := r.withFlooder(source)
	connect(a, b)

	r.t.Cleanup(func() {
		mu.Lock()
		flooding = nil
		mu.Unlock()
		r.shutDownAtOnce()
	})
	func() {
		mu.Lock()
		defer mu.Unlock()
		flooding = f
		for range maxUnread {
			f.invite()
		}
	}()
	r.awaitMetric("xrsbc_sip_refusals_total", "overload")
	b.reoffer(a, "INVITE", b.sdp(), a.sdp())
	r.finish(a, b)

	c, d := r.caller(r.west, "2"), r.party(r.east)
	connect(c, d) // a quiet trunk keeps its share
	r.finish(c, d)
}

func TestRecordsOfShedCallsAreBounded(t *testing.T) {
	t.Parallel()
	for refusal, configure := range map[string]func(*rig){
		"call_limit":  func(r *rig) { r.config.Limits.Calls = 1 },
		"media_ports": func(r *rig) { r.media.MinPort, r.media.MaxPort = 20000, 20003 },
	} {
		t.Run(refusal, func(t *testing.T) {
			r := newRig(t, B2BUA)
			configure(r)
			f, a, b := r.withFlooder(r.newPeer())
			// A busy machine may not refuse calls as fast as the allowance grows, so it is kept from growing.
			equal(t, "the records allowed in a second", r.limiter(maxShedRecords).Limit(), maxShedRecords)
			r.limiter(maxShedRecords).SetLimit(rate.Every(time.Hour))
			connect(a, b)
			stop := f.run(1000)
			testenv.Eventually(t, "many to be shed", func() bool { return r.metric("xrsbc_calls_unrecorded_total", "") > 2*maxShedRecords })
			b.reoffer(a, "INVITE", b.sdp(), a.sdp())
			stop()
			testenv.Eventually(t, "each refusal to be recorded or counted", func() bool {
				return f.records.Load() >= maxShedRecords && r.metric("xrsbc_calls_unrecorded_total", "")+float64(f.records.Load()) ==
					r.metric("xrsbc_sip_refusals_total", refusal)+r.metric("xrsbc_sip_refusals_total", "overload")
			})
			equal(t, "records", f.records.Load(), maxShedRecords)
			r.finish(a, b)
		})
	}
}

func TestFloodIsDroppedUnread(t *testing.T) {
	r := newRig(t, Proxy)
	r.config.Limits.RequestsPerSecond = 2
	f, a, b := r.withFlooder(r.newPeer())
	// Spend the address's allowance for the next hour, which a real flood would keep spent.
	for r.server.router.Table().Senders.Screen([]byte("INVITE sip:1@test.invalid SIP/2.0\r\n\r\n"), transport.Flow{Remote: f.party.addr}, 0, time.Now().Add(time.Hour)) {
	}
	f.run(500)
	r.awaitMetric("xrsbc_sip_input_refused_total", "dropped flood")
	connect(a, b)
	r.finish(a, b)
}

func TestLateReaderSpendsNoTimeOnRefusals(t *testing.T) {
	const excess = 20 // far fewer than maxRefusalsPerSecond
	r := newRig(t, B2BUA)
	r.config.Limits.RequestsPerSecond = 0.001
	var stalled sync.Mutex
	reading := make(chan struct{})
	r.config.Trace = func(t Trace) {
		if strings.HasPrefix(string(t.Data), "OPTIONS") {
			close(reading)
			stalled.Lock()
			defer stalled.Unlock()
		}
	}
	f, a, b := r.withFlooder(r.newPeer())

	stalled.Lock()
	f.party.request("OPTIONS") // uses up the address's allowance
	<-reading
	for n := range excess {
		f.party.request("INVITE", f.party.sdp(), fmt.Sprint("Call-ID: flood-", n))
	}
	time.AfterFunc(2*maxWait, stalled.Unlock)
	connect(a, b) // as late, but within its own allowance
	equal(t, "requests dropped", r.metric("xrsbc_sip_input_refused_total", "dropped flood"), excess)
	r.finish(a, b)

	from := transport.Flow{Protocol: transport.UDP, Remote: f.party.addr}
	equal(t, "hearing the address once there is time", r.server.screen([]byte("INVITE sip:1@test.invalid SIP/2.0\r\n\r\n"), from, maxWait), true)
}

func TestFloodWithinACall(t *testing.T) {
	r := newRig(t, B2BUA)
	r.useTransports(TCP, UDP)
	a, b := r.start()
	connect(a, b)
	// A busy machine may not read requests as fast as the allowance grows, so it is kept from growing.
	allowance := r.limiter(maxCallBurst)
	equal(t, "the requests allowed in a second", allowance.Limit(), maxCallRequests)
	allowance.SetLimit(rate.Every(time.Hour))
	for range maxCallBurst + 1 {
		a.request("INFO", "To: <sip:1234@test.invalid>;tag=wrong")
	}
	r.awaitMetric("xrsbc_sip_refusals_total", "call_flood")
	c, d := r.caller(newPeer(t, UDP, a.addr.Addr().String(), nil), "2"), r.party(r.east)
	connect(c, d)
	r.finish(c, d)
	talk(a.endpoint, b.endpoint)
	r.shutDownAtOnce()
	r.ended("shutdown by sbc, 200")
}
