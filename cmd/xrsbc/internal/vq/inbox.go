package vq

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/internal/recent"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxHeld covers the default wait at over 5,000 calls a second.
	maxHeld = 4096
	// A trunk's reports are kept for at least maxEarlyCalls calls that have not ended, and
	// at most twice as many. A usual report takes about 2 kB.
	maxEarlyCalls = 2048
	// maxStreams allows for audio and video from both ends of a call.
	maxStreams = 4
)

// shelf keeps reports by Call-ID until their calls end. Forgetting the oldest also
// rids it of those that came too late.
type shelf = recent.Map[string, []*report]

// InboxConfig says how to take phones' reports.
type InboxConfig struct {
	// Wait is the longest that a record is held for the reports that follow its BYE.
	Wait time.Duration
	// Release is given every record once. It must not block.
	Release func(*record.Call)
	Metrics prometheus.Registerer
}

// Inbox joins reports to records, whichever comes first. It is safe for concurrent use.
type Inbox struct {
	config                            InboxConfig
	read, malformed, attached, unheld prometheus.Counter
	// releasing counts the held records that Release has not yet returned from.
	releasing sync.WaitGroup

	mu     sync.Mutex
	early  map[string]*shelf // by trunk, so that one cannot crowd out another's
	held   map[*waiting]struct{}
	byLeg  map[legKey]*waiting
	closed bool
}

// legKey includes the trunk, so that nobody can report on another's leg.
type legKey struct{ trunk, callID string }

// waiting is a record that lacks a final report.
type waiting struct {
	call  *record.Call
	final map[record.Role]bool
	timer *time.Timer
}

// NewInbox returns an empty inbox.
func NewInbox(config InboxConfig) *Inbox {
	with := promauto.With(config.Metrics)
	received := with.NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_vq_received_total", Help: "RFC 6035 reports from phones, by whether they could be read.",
	}, []string{"result"})
	return &Inbox{
		config: config, early: map[string]*shelf{}, held: map[*waiting]struct{}{}, byLeg: map[legKey]*waiting{},
		read: received.WithLabelValues("read"), malformed: received.WithLabelValues("malformed"),
		attached: with.NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_vq_attached_total", Help: "Reports from phones that went into a record.",
		}),
		unheld: with.NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_vq_waits_skipped_total", Help: "Records that did not wait for reports, because too many were waiting.",
		}),
	}
}

// Take accepts a report from a trunk. It returns false if the body is not one.
func (in *Inbox) Take(trunk string, body []byte) bool {
	r, err := parse(body)
	if err != nil {
		in.malformed.Inc()
		return false
	}
	in.read.Inc()
	if r.alert {
		return true
	}
	if w := in.file(trunk, r); w != nil {
		in.release(w)
	}
	return true
}

// file returns the record that a report completes, if there is one.
func (in *Inbox) file(trunk string, r *report) *waiting {
	in.mu.Lock()
	defer in.mu.Unlock()
	if w := in.byLeg[legKey{trunk, r.callID}]; w != nil {
		if in.attach(w, trunk, r); w.complete() {
			return w
		}
		return nil
	}
	if in.early[trunk] == nil {
		in.early[trunk] = &shelf{Limit: maxEarlyCalls}
	}
	early := in.early[trunk]
	early.Put(r.callID, withReport(early.Get(r.callID), r))
	return nil
}

// withReport adds r to a call's reports, which keep the latest of each stream, or else its final one.
func withReport(reports []*report, r *report) []*report {
	i := slices.IndexFunc(reports, func(old *report) bool { return old.ssrc == r.ssrc })
	if i < 0 {
		return append(reports[max(0, len(reports)+1-maxStreams):], r)
	}
	if !reports[i].final {
		reports[i] = r
	}
	return reports
}

// Hold takes a finished call's record, and releases it now or within the wait.
func (in *Inbox) Hold(call *record.Call) {
	if !in.hold(call) {
		in.config.Release(call)
	}
}

func (in *Inbox) hold(call *record.Call) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	w := &waiting{call: call, final: map[record.Role]bool{}}
	for _, leg := range call.Legs {
		if early := in.early[leg.Trunk]; early != nil {
			for _, r := range early.Get(leg.CallID) {
				in.attach(w, leg.Trunk, r)
			}
			early.Delete(leg.CallID)
		}
	}
	if call.AnsweredAt == nil || w.complete() || in.closed {
		return false
	}
	if len(in.held) == maxHeld {
		in.unheld.Inc()
		return false
	}
	in.held[w] = struct{}{}
	for _, leg := range call.Legs {
		in.byLeg[legKey{leg.Trunk, leg.CallID}] = w
	}
	in.releasing.Add(1)
	w.timer = time.AfterFunc(in.config.Wait, func() { in.release(w) })
	return true
}

// release passes a record on, unless that has been done.
func (in *Inbox) release(w *waiting) {
	in.mu.Lock()
	_, held := in.held[w]
	if held {
		w.timer.Stop()
		delete(in.held, w)
		for _, leg := range w.call.Legs {
			if key := (legKey{leg.Trunk, leg.CallID}); in.byLeg[key] == w {
				delete(in.byLeg, key)
			}
		}
	}
	in.mu.Unlock()
	if held {
		defer in.releasing.Done()
		in.config.Release(w.call)
	}
}

// Close releases every record. Later ones are not held.
func (in *Inbox) Close() {
	in.mu.Lock()
	in.closed = true
	held := slices.Collect(maps.Keys(in.held))
	in.mu.Unlock()
	for _, w := range held {
		in.release(w)
	}
	in.releasing.Wait()
}

func (w *waiting) complete() bool { return len(w.final) == len(w.call.Legs) }

func (in *Inbox) attach(w *waiting, trunk string, r *report) {
	leg := reportingLeg(w.call, trunk, r)
	if leg == nil || w.final[leg.Role] {
		return
	}
	if r.final {
		w.final[leg.Role] = true
	}
	if len(r.sides) > 0 {
		leg.Report = r.sides
		in.attached.Inc()
	}
}

// reportingLeg returns the leg whose audio a report is about, or nil. Only the SSRC
// tells video from audio, or the legs apart if a proxied call stays on one trunk.
func reportingLeg(call *record.Call, trunk string, r *report) *record.Leg {
	var legs []*record.Leg
	for i, leg := range call.Legs {
		if leg.Trunk != trunk || leg.CallID != r.callID {
			continue
		}
		own := slices.IndexFunc(call.Streams, func(s record.Stream) bool { return r.hasSSRC && s.SSRC == r.ssrc && s.From == leg.Role })
		switch {
		case own < 0:
			legs = append(legs, &call.Legs[i])
		case call.Streams[own].Media == "audio":
			return &call.Legs[i]
		default:
			return nil
		}
	}
	if len(legs) != 1 {
		return nil
	}
	return legs[0]
}
