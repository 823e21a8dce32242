package sip

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"
	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/admission"
	"github.com/xrsbc/xrsbc/store/record"
)

// slowT1 keeps every timer that derives from it from firing before a test skips to it.
const (
	slowT1             = time.Minute
	transactionTimeout = 64 * slowT1 // RFC 3261 table 4
)

// The bounds that the tests reach.
const (
	maxChallenges    = 3
	maxChallenged    = 4 // as the rig sets it
	maxForks         = 32
	maxOpenExchanges = 64
	maxSpirals       = 16
	maxShedRecords   = 100
	maxCallRequests  = 50
	maxCallBurst     = 250
	maxWait          = 50 * time.Millisecond
)

func TestMain(m *testing.M) {
	// The tests wait for timers far more than they compute. A flag on the command line still wins.
	if err := flag.Set("test.parallel", "12"); err != nil {
		panic(err)
	}
	goleak.VerifyTestMain(m)
}

// rig is a server between the trunks "access" and "core", with a peer on each.
// A test may change any of it before start.
type rig struct {
	t            *testing.T
	config       Config
	media        mediarelay.Config
	access, core *Trunk
	west, east   *peer // of access and of core
	// host is where the server listens, out of the way of other tests' stray packets.
	host netip.Addr

	server   *Server
	clock    clock
	halfLife time.Duration // of the attempts that count against a trunk in overload
	limiters sync.Map      // the latest that the gate has made, by its burst
	registry *prometheus.Registry
	records  chan *record.Call
	errorLog sync.Map // lines
	// faults counts the errors logged, less those that the test means to cause.
	faults atomic.Int32
}

// bothModes runs a test once in each mode.
func bothModes(t *testing.T, test func(t *testing.T, r *rig)) {
	t.Helper()
	t.Parallel()
	for _, mode := range []Mode{B2BUA, Proxy} {
		t.Run(mode.String(), func(t *testing.T) { test(t, newRig(t, mode)) })
	}
}

func newRig(t *testing.T, mode Mode) *rig {
	t.Helper()
	t.Parallel()
	r := &rig{t: t, host: newHost(), registry: prometheus.NewRegistry(), records: make(chan *record.Call, 1024)}
	r.media = mediarelay.Config{Addresses: []netip.Addr{newHost()}, Forwarder: mediarelay.ForwarderUserspace, Timeout: time.Hour}
	r.config = Config{
		Mode:     mode,
		Listen:   []Listener{{Addr: netip.AddrPortFrom(r.host, 0)}},
		Trunks:   append(make([]Trunk, 0, 8), Trunk{Name: "access"}, Trunk{Name: "core"}),
		Routes:   []Route{{From: "access", To: "core"}},
		Timers:   Timers{T1: slowT1, Ring: 2 * transactionTimeout},
		OnRecord: func(c *record.Call) { r.records <- c },
		Logger:   slog.New(slog.NewTextHandler(r, &slog.HandlerOptions{Level: slog.LevelError})),
		Metrics:  r.registry,
	}
	r.access, r.core = &r.config.Trunks[0], &r.config.Trunks[1]
	r.use(r.newPeer(), r.newPeer())
	return r
}

// Write takes the server's error log.
func (r *rig) Write(line []byte) (int, error) {
	r.faults.Add(1)
	r.errorLog.Store(string(line), true)
	return r.t.Output().Write(line)
}

func (r *rig) newPeer() *peer { return newPeer(r.t, UDP, newHost().String(), nil) }

// use puts two peers in the trunks, and listens on whatever they need.
func (r *rig) use(west, east *peer) {
	r.west, r.east = west, east
	r.access.Sources, r.core.Targets = []Source{hostOf(west)}, []Target{east.asTarget()}
	for _, p := range []*peer{west, east} {
		l := Listener{Transport: p.transport, Addr: netip.AddrPortFrom(r.host, 0)}
		if p.addr.Addr().Is6() {
			l.Addr = netip.MustParseAddrPort("[::1]:0")
		}
		if !slices.Contains(r.config.Listen, l) {
			r.config.Listen = append(r.config.Listen, l)
		}
	}
}

func hostOf(p *peer) Source {
	return Source{Prefix: netip.PrefixFrom(p.addr.Addr(), p.addr.Addr().BitLen())}
}

// start runs the server until the test ends, and then checks that nothing is left of any call.
func (r *rig) start() (a, b *party) {
	t := r.t
	t.Helper()
	r.listen()
	t.Cleanup(func() { must(t, r.config.Relay.Close()) })
	t.Cleanup(func() {
		defer r.shutDownAtOnce()
		if !t.Failed() {
			testenv.Eventually(t, "the call table to empty", func() bool { return r.server.gate.Draining() || r.server.calls.Empty() })
			equal(t, "calls in progress", r.metric("xrsbc_calls_in_progress", ""), 0)
			equal(t, "unexpected records", len(r.records), 0)
			equal(t, "errors logged", r.faults.Load(), 0)
		}
	})
	return r.caller(r.west, "1234"), r.party(r.east)
}

func (r *rig) shutDownAtOnce() {
	expired, cancel := context.WithCancel(context.Background())
	cancel()
	_ = r.server.Shutdown(expired)
}

func (r *rig) listen() {
	r.t.Helper()
	var err error
	r.config.Relay, err = mediarelay.New(r.media)
	must(r.t, err)
	r.server, err = listen(r.config, timing{
		afterFunc: r.clock.afterFunc, connectTimeout: time.Hour, maxChallenged: maxChallenged,
		admission: admission.Tuning{HalfLife: r.halfLife, NewLimiter: r.newLimiter},
	})
	must(r.t, err)
}

func (r *rig) newLimiter(limit rate.Limit, burst int) *rate.Limiter {
	l := rate.NewLimiter(limit, burst)
	r.limiters.Store(burst, l)
	return l
}

func (r *rig) limiter(burst int) *rate.Limiter {
	r.t.Helper()
	l, ok := r.limiters.Load(burst)
	if !ok {
		r.t.Fatalf("no allowance has a burst of %d", burst)
	}
	return l.(*rate.Limiter)
}

// party returns a party with no dialog yet, and with media of its own.
func (r *rig) party(p *peer) *party {
	host := newHost()
	if p.addr.Addr().Is6() {
		host = netip.IPv6Loopback()
	}
	one := &party{peer: p, endpoint: newEndpoint(r.t, host), tag: rand.Text()[:8], sequence: 100}
	for _, l := range r.server.Addrs() {
		if l.Transport == p.transport && l.Addr.Addr().Is4() == p.addr.Addr().Is4() {
			one.server = l.Addr
		}
	}
	return one
}

// caller returns a party that is ready to call a number.
func (r *rig) caller(p *peer, number string) *party {
	a := r.party(p)
	a.callID, a.target, a.sequence = rand.Text()+"@"+p.addr.Addr().String(), "sip:"+number+"@"+a.server.String(), 6
	a.local, a.remote = fmt.Sprintf(`"Alice" <sip:alice@%s>`, p.addr), "<"+a.target+">"
	return a
}

// ring sends a's INVITE, and returns it as sent and as b received it.
func ring(a, b *party, parts ...string) (sent, received *text) {
	a.t.Helper()
	sent = a.request("INVITE", parts...)
	received = b.expect("INVITE")
	b.join(received)
	return sent, received
}

// pickUp answers an INVITE, and returns the 200 as a received it.
func pickUp(a, b *party, invite *text, parts ...string) *text {
	a.t.Helper()
	b.respond(invite, 200, parts...)
	ok := a.follow(200)
	a.ack(ok)
	equal(a.t, "the ACK's CSeq", b.receive("ACK").cseq(), invite.cseq())
	return ok
}

// connect sets up a plain call, and checks that it carries media.
func connect(a, b *party) (invite, ok *text) {
	a.t.Helper()
	_, invite = ring(a, b, a.sdp())
	ok = pickUp(a, b, invite, b.sdp())
	talk(a.endpoint, b.endpoint)
	return invite, ok
}

// finish checks the media of a call, has a hang up, and checks the record.
func (r *rig) finish(a, b *party) *record.Call {
	r.t.Helper()
	talk(a.endpoint, b.endpoint)
	a.hangUp(b)
	rec := r.ended("bye by caller, 200")
	for role, p := range map[record.Role]*party{record.Caller: a, record.Callee: b} {
		if s := stream(rec, p.endpoint); s == nil || s.From != role || s.Measured.PacketsReceived == 0 {
			r.t.Errorf("the record lacks the %s's stream: %+v", role, rec.Streams)
		}
	}
	return rec
}

func stream(rec *record.Call, e *endpoint) *record.Stream {
	for i, s := range rec.Streams {
		if s.SSRC == e.ssrc {
			return &rec.Streams[i]
		}
	}
	return nil
}

// ended waits for the next record, and checks how the call ended and that its ports are free.
func (r *rig) ended(want string) *record.Call {
	r.t.Helper()
	var rec *record.Call
	select {
	case rec = <-r.records:
	case <-time.After(patience):
		r.t.Fatalf("no record of a call that ended %s", want)
	}
	end := fmt.Sprintf("%s by %s", rec.End.Reason, *rec.End.By)
	if rec.End.SIPStatus != nil {
		end += fmt.Sprint(", ", *rec.End.SIPStatus)
	}
	equal(r.t, "the end", end, want)
	equal(r.t, "having answered_at", rec.AnsweredAt != nil, strings.HasSuffix(want, " 200"))
	for _, leg := range rec.Legs {
		for _, media := range leg.Media {
			// ::1 is shared with other tests, which may have taken the port since.
			if media.Local != nil && strings.HasPrefix(*media.Local, "127.") {
				conn, err := net.ListenPacket("udp", *media.Local)
				must(r.t, err)
				conn.Close()
			}
		}
	}
	return rec
}

// metric returns a counter or gauge, by its name and the values of its labels.
func (r *rig) metric(name string, labels string) float64 {
	r.t.Helper()
	families, err := r.registry.Gather()
	must(r.t, err)
	for _, family := range families {
		for _, m := range family.GetMetric() {
			var values []string
			for _, label := range m.GetLabel() {
				values = append(values, label.GetValue())
			}
			if family.GetName() == name && strings.Join(values, " ") == labels {
				return m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
		}
	}
	return 0
}
