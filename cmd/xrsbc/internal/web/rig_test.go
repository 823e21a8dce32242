package web

import (
	"context"
	"encoding/json"
	"io"
	"iter"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	patience = time.Minute
	token    = "correct-horse-battery"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got)\n%s", what, diff)
	}
}

// switchboard stands in for the calls of a node. It stores the record of each that is ended.
type switchboard struct {
	store    *store.Store
	draining atomic.Bool

	mu    sync.Mutex
	calls []*record.Call
}

func (b *switchboard) Ready() bool { return !b.draining.Load() }

func (b *switchboard) Count() int { return len(slices.Collect(b.Select(nil))) }

func (b *switchboard) Select(keep func(*record.Call) bool) iter.Seq[*record.Call] {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Values(slices.DeleteFunc(slices.Clone(b.calls), func(c *record.Call) bool {
		return keep != nil && !keep(c)
	}))
}

func (b *switchboard) Find(id string) *record.Call {
	for c := range b.Select(nil) {
		if c.ID == id {
			return c
		}
	}
	return nil
}

func (b *switchboard) End(id string) bool {
	c := b.Find(id)
	if c == nil {
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.calls = slices.DeleteFunc(b.calls, func(other *record.Call) bool { return other == c })
	ended := *c
	ended.End = record.End{Reason: record.Operator, By: new(record.SBC)}
	b.store.Save(&ended)
	return true
}

// A rig is a server over a real store.
type rig struct {
	*Server
	t      *testing.T
	board  *switchboard
	client *http.Client
}

type setup struct {
	trunks       []sip.TrunkStatus
	forwarding   *mediarelay.Forwarding
	stored, live []*record.Call
	access       Access
	traces       Traces
	redis        store.RedisConfig
	source       Source
	trouble      *store.Status // of a store whose records cannot be read
}

func newRig(t *testing.T, s setup) *rig {
	t.Helper()
	s.redis.Timeout = patience
	dir, metrics := t.TempDir(), prometheus.NewRegistry()
	records, err := store.Open(store.Config{Dir: dir, Redis: s.redis, Metrics: metrics})
	check(t, err)
	t.Cleanup(func() { _ = records.Close(t.Context()) }) // a test may have stopped Redis

	r := &rig{t: t, board: &switchboard{store: records, calls: slices.Clone(s.live)}, client: &http.Client{Timeout: patience}}
	cfg := Config{
		Addr: netip.MustParseAddrPort("127.0.0.1:0"), Access: s.access, Node: "sbc-1", Calls: r.board, Traces: s.traces,
		Local: store.OpenLocal(dir), Source: s.source, Backlog: records.Backlog, Store: records.Status, Metrics: metrics,
		Trunks:     func() []sip.TrunkStatus { return s.trunks },
		Forwarding: func() *mediarelay.Forwarding { return s.forwarding },
	}
	if s.trouble != nil {
		cfg.Local, cfg.Store = store.OpenLocal(t.TempDir()), func() store.Status { return *s.trouble }
	}
	if s.redis.Enabled() {
		cfg.Redis, err = store.OpenRedis(s.redis)
		check(t, err)
		t.Cleanup(func() { cfg.Redis.Close() })
	}
	for _, c := range s.stored {
		records.Save(c)
	}
	for _, c := range s.stored {
		testenv.Eventually(t, "a record to be stored", func() bool {
			_, err := cfg.Local.Get(t.Context(), c.ID)
			return err == nil
		})
	}
	r.Server, err = Listen(cfg)
	check(t, err)
	t.Cleanup(func() {
		r.Close()
		// A search that the page began may still have files open in the folder that is about to go.
		check(t, r.readers.Acquire(context.Background(), maxReaders))
	})
	return r
}

type answer struct {
	status int
	header http.Header
	body   string
}

// send makes a request such as "GET /healthz", with headers such as "Host: localhost".
// It holds the answer to the OpenAPI file.
func (r *rig) send(line string, headers ...string) answer {
	r.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	request, err := http.NewRequestWithContext(r.t.Context(), method, r.URL()+target, nil)
	check(r.t, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	request.Host = request.Header.Get("Host")
	response, err := r.client.Do(request)
	check(r.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(r.t, err)
	a := answer{response.StatusCode, response.Header, string(body)}
	conform(r.t, request, a)
	return a
}

// expect checks an answer's status, and that its body holds some text.
func (r *rig) expect(line string, status int, text string, headers ...string) {
	r.t.Helper()
	if a := r.send(line, headers...); a.status != status || !strings.Contains(a.body, text) {
		r.t.Errorf("%s %q: got %d %.200s, want %d with %q", line, headers, a.status, a.body, status, text)
	}
}

func get[T any](r *rig, target string) (value T) {
	r.t.Helper()
	a := r.send("GET " + target)
	if a.status != http.StatusOK {
		r.t.Fatalf("%s: %d %s", target, a.status, a.body)
	}
	check(r.t, json.Unmarshal([]byte(a.body), &value))
	return value
}

// listing is a page of stored or live calls.
type listing struct {
	Calls []*record.Call
	Next  string `json:"next_cursor"`
	Total int
}

func (l listing) callIDs() string {
	var ids []string
	for _, c := range l.Calls {
		ids = append(ids, c.CallID)
	}
	return strings.Join(ids, " ")
}
