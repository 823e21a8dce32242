package trace

import (
	"cmp"
	"log/slog"
	"maps"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// maxBytes bounds the packets on all tapes together.
const maxBytes = 128 << 20

// A recorder's time passes in ticks, and the rest of these count them.
const (
	tick = time.Second
	// A tape is compressed once it has been quiet for a whole tick, or has been busy for long.
	packAfter = 2
	packEvery = 16
	// It is stored after a silence that is longer than T2, the longest pause between
	// repeats (RFC 3261 §17), or at last whatever still comes.
	storeAfter = 6
	storeBy    = 120
)

// Config configures a Recorder.
type Config struct {
	Keep Keep
	// Save is given each trace that is kept, encoded, under its record's ID. It must not block.
	Save func(id string, trace []byte)
	// Suspended is what Close returned in the last process, if anything.
	Suspended map[string][]byte

	Logger  *slog.Logger          // nil discards
	Metrics prometheus.Registerer // nil keeps none
}

// Recorder has the tapes of a node's calls. It is safe for concurrent use, and a nil Recorder keeps nothing.
// Its locks are taken in this order: mu, a tape's, watching.
type Recorder struct {
	keep     Keep
	save     func(id string, trace []byte)
	log      *slog.Logger
	maxBytes int64
	bytes    atomic.Int64
	dropped  prometheus.Counter
	ticks    atomic.Int32
	stop     chan struct{}
	sweeper  sync.WaitGroup

	mu   sync.RWMutex
	byID map[string]*Tape
	// byCallID leads to the latest tape with a Call-ID. There are others after a spiral.
	byCallID  map[string]*Tape
	suspended map[string][]byte

	watching sync.Mutex
	watched  []*Tape // those that wait to be compressed or stored
}

// NewRecorder returns nil if no trace is to be kept.
func NewRecorder(cfg Config) *Recorder {
	if cfg.Keep == KeepNone {
		return nil
	}
	r := &Recorder{
		keep: cfg.Keep, save: cfg.Save, log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), maxBytes: maxBytes,
		stop: make(chan struct{}), byID: map[string]*Tape{}, byCallID: map[string]*Tape{}, suspended: cfg.Suspended,
	}
	with := promauto.With(cfg.Metrics)
	r.dropped = with.NewCounter(prometheus.CounterOpts{
		Name: "xrsbc_trace_packets_dropped_total", Help: "SIP and RTCP left out of traces, because those in memory were at their bound.",
	})
	with.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "xrsbc_trace_bytes", Help: "SIP and RTCP held in memory for the traces of calls.",
	}, func() float64 { return float64(r.bytes.Load()) })
	r.ticks.Store(1)
	r.sweeper.Go(func() {
		for ticker := time.Tick(tick); ; {
			select {
			case <-ticker:
				r.sweep()
			case <-r.stop:
				return
			}
		}
	})
	return r
}

// Begin starts the tape of a new call. invite is nil if the SBC sees no SIP.
func (r *Recorder) Begin(d Dialog, invite *Packet) *Tape {
	if r == nil {
		return nil
	}
	t := &Tape{recorder: r, dialog: d}
	if invite != nil {
		t.addSIP(invite)
	}
	r.list(t)
	return t
}

// Name gives a tape the ID of its call's record.
func (t *Tape) Name(id string) {
	if t == nil {
		return
	}
	t.recorder.mu.Lock()
	defer t.recorder.mu.Unlock()
	t.id, t.recorder.byID[id] = id, t
}

// list lets SIP find a tape. A call that has ended gives its Call-ID up to the new one.
func (r *Recorder) list(t *Tape) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for leg, callID := range t.dialog.CallIDs {
		if callID == "" || leg != t.legOf(callID) {
			continue
		}
		r.unlist(callID, (*Tape).hasEnded)
		t.next[leg], r.byCallID[callID] = r.byCallID[callID], t
	}
}

func (t *Tape) legOf(callID string) int { return slices.Index(t.dialog.CallIDs[:], callID) }

// unlist takes the tapes that match from those with a Call-ID.
func (r *Recorder) unlist(callID string, matches func(*Tape) bool) {
	first := r.byCallID[callID]
	for link := &first; *link != nil; {
		if next := &(*link).next[(*link).legOf(callID)]; matches(*link) {
			*link, *next = *next, nil
		} else {
			link = next
		}
	}
	if first == nil {
		delete(r.byCallID, callID)
	} else {
		r.byCallID[callID] = first
	}
}

func (r *Recorder) remove(t *Tape) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, callID := range t.dialog.CallIDs {
		r.unlist(callID, func(other *Tape) bool { return other == t })
	}
	if r.byID[t.id] == t {
		delete(r.byID, t.id)
	}
}

// AddSIP copies a message, valid or not, to each tape with its Call-ID.
func (r *Recorder) AddSIP(p Packet) {
	callID := sipmsg.PeekCallID(p.Data)
	r.mu.RLock()
	defer r.mu.RUnlock()
	for t := r.byCallID[string(callID)]; t != nil; {
		t.addSIP(&p)
		if t.dialog.CallIDs[0] == string(callID) {
			t = t.next[0]
		} else {
			t = t.next[1]
		}
	}
}

func (r *Recorder) find(id string) *Tape {
	if r == nil {
		return nil
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byID[id]
}

// Read returns the trace of a call that is running or has just ended, or else nil.
func (r *Recorder) Read(id string) *Trace {
	if t := r.find(id); t != nil {
		return t.read()
	}
	return nil
}

// Recorded says that the store has a call's record, which its trace must follow.
func (r *Recorder) Recorded(id string) {
	if t := r.find(id); t != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.recorded = true
	}
}

func (r *Recorder) watch(t *Tape) {
	r.watching.Lock()
	defer r.watching.Unlock()
	r.watched = append(r.watched, t)
}

// sweep lets a tick pass.
func (r *Recorder) sweep() {
	now := r.ticks.Add(1)
	r.watching.Lock()
	watched := r.watched
	r.watched = nil
	r.watching.Unlock()
	for _, t := range watched {
		if t.tend(now) {
			r.store(t)
		}
	}
	if now == storeBy {
		r.mu.Lock()
		r.suspended = nil // of calls that never resumed
		r.mu.Unlock()
	}
}

// tend compresses a running call's tape if it is time to, and reports whether an ended one's is complete.
func (t *Tape) tend(now int32) (complete bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	quiet := now - t.heard
	switch {
	case t.closed:
	case t.ended != 0 && (t.recorded && quiet >= storeAfter || now-t.ended >= storeBy):
		return true
	case t.ended == 0 && (quiet >= packAfter || now%packEvery == 0):
		if t.sip.pack(maxSIP); t.rtcp != nil {
			t.rtcp.pack(maxRTCP)
		}
		t.watched = false
		t.settle()
	default:
		t.recorder.watch(t)
	}
	return false
}

// store saves a tape before it closes it, so that the trace can be found all the while.
func (r *Recorder) store(t *Tape) {
	defer t.close()
	defer func() {
		if value := recover(); value != nil {
			r.log.Error("a fault in storing a trace; calls are not affected", "id", t.id, "panic", value, "stack", string(debug.Stack()))
		}
	}()
	if trace := t.read(); trace != nil && len(trace.SIP)+len(trace.RTCP)+trace.Dropped > 0 {
		r.save(t.id, trace.Encode())
	}
}

func (r *Recorder) all() []*Tape {
	if r == nil {
		return nil
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Collect(maps.Values(r.byID))
}

// Abandon forgets the running calls, which another node has taken over.
func (r *Recorder) Abandon() {
	for _, t := range r.all() {
		if !t.hasEnded() {
			t.close()
		}
	}
}

// Close saves the traces of the calls that have ended. It returns those of the
// running ones, for Config.Suspended in the next process.
func (r *Recorder) Close() (suspended map[string][]byte) {
	if r == nil {
		return nil
	}
	close(r.stop)
	r.sweeper.Wait()
	suspended = map[string][]byte{}
	for _, t := range r.all() {
		if t.hasEnded() {
			r.store(t)
		} else if trace := t.read(); trace != nil {
			suspended[t.id] = trace.Encode()
		}
	}
	return suspended
}
