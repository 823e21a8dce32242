// Package vq speaks RFC 6035. A Publisher reports each leg of a finished call to
// a collector, and an Inbox puts phones' own reports into their call's record.
package vq

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxQueued reports take about 8 MB, and cover 40 s at 100 calls a second.
	maxQueued = 8192
	// maxInFlight transactions carry 1,000 reports a second over a round trip of 64 ms.
	maxInFlight = 64
	// maxAttempts bounds how often Retry-After brings one report back.
	maxAttempts = 3
	// flushTimeout is how long Close waits for a collector.
	flushTimeout = 2 * time.Second
)

// What can become of a report.
const (
	accepted  = "accepted"
	refused   = "refused"
	failed    = "failed"
	stopped   = "stopped"
	queueFull = "queue_full"
)

// PublisherConfig says where to send reports.
type PublisherConfig struct {
	// User and Collector make up the collector's SIP URI. User may be empty.
	User      string
	Collector netip.AddrPort
	// T1 is RFC 3261's estimate of the round trip. It must be positive.
	T1      time.Duration
	Logger  *slog.Logger
	Metrics prometheus.Registerer
}

// Publisher sends reports from a queue. It is safe for concurrent use.
type Publisher struct {
	config  PublisherConfig
	log     *slog.Logger
	results *prometheus.CounterVec
	queue   chan publication
	cancel  context.CancelFunc
	workers sync.WaitGroup

	mu sync.Mutex
	// unwanted is set once the collector has said that it takes no reports.
	unwanted, closed bool
	notBefore        time.Time
}

type publication struct{ callID, body string }

// NewPublisher starts a publisher. The collector need not be up.
func NewPublisher(config PublisherConfig) *Publisher {
	ctx, cancel := context.WithCancel(context.Background())
	p := &Publisher{
		config: config, log: cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		queue: make(chan publication, maxQueued), cancel: cancel,
		results: promauto.With(config.Metrics).NewCounterVec(prometheus.CounterOpts{
			Name: "xrsbc_vq_published_total",
			Help: "RFC 6035 reports for the collector, by what became of them.",
		}, []string{"result"}),
	}
	for _, result := range []string{accepted, refused, failed, stopped, queueFull} {
		p.results.WithLabelValues(result)
	}
	for range maxInFlight {
		p.workers.Go(func() {
			for report := range p.queue {
				p.results.WithLabelValues(p.deliver(ctx, report)).Inc()
			}
		})
	}
	return p
}

// Publish queues a report for each leg of a call that was answered or had early
// media. It never waits for the collector.
func (p *Publisher) Publish(call *record.Call) {
	if call.AnsweredAt == nil && len(call.Streams) == 0 {
		return
	}
	for _, leg := range call.Legs {
		p.enqueue(publication{printable(leg.CallID), sessionReport(call, leg)})
	}
}

func (p *Publisher) enqueue(report publication) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || len(p.queue) == cap(p.queue) {
		p.results.WithLabelValues(queueFull).Inc()
	} else {
		p.queue <- report
	}
}

// Resume tries again a collector that has said it takes no reports.
func (p *Publisher) Resume() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unwanted = false
}

// Close gives the collector a moment to take what is queued, and drops the rest.
func (p *Publisher) Close() {
	p.mu.Lock()
	p.closed = true
	close(p.queue)
	p.mu.Unlock()

	defer p.cancel()
	defer time.AfterFunc(flushTimeout, p.cancel).Stop()
	p.workers.Wait()
}

// deliver returns what became of a report.
func (p *Publisher) deliver(ctx context.Context, report publication) string {
	for attempt := 1; ; attempt++ {
		if !p.awaitTurn(ctx) {
			return stopped
		}
		response, err := p.transact(ctx, report.body)
		switch {
		case err != nil && ctx.Err() != nil:
			return stopped
		case err != nil:
			p.log.Warn("a quality report did not reach the collector", "call_id", report.callID, "error", err)
			return failed
		}
		again := p.heed(response)
		if sipmsg.IsSuccess(response) {
			return accepted
		}
		if !again || attempt == maxAttempts {
			p.log.Warn("the collector refused a quality report", "call_id", report.callID, "status", response.Status)
			return refused
		}
	}
}

// awaitTurn waits out any Retry-After, and reports whether a report may be sent.
func (p *Publisher) awaitTurn(ctx context.Context) bool {
	for {
		p.mu.Lock()
		unwanted, wait := p.unwanted, time.Until(p.notBefore)
		p.mu.Unlock()
		if unwanted || ctx.Err() != nil {
			return false
		}
		if wait <= 0 {
			return true
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
}

// heed applies a response to all later reports (RFC 6035 §3.2 and §3.4), and
// reports whether it asks for another try.
func (p *Publisher) heed(response *sipmsg.Message) (again bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if status := response.Status; status == sip.StatusMethodNotAllowed || status == sip.StatusNotImplemented {
		if !p.unwanted {
			p.log.Error("the collector takes no PUBLISH, so no more reports are sent until a reload; check vq.collector", "status", status)
		}
		p.unwanted = true
		return false
	}
	wait, again := response.RetryAfter()
	if until := time.Now().Add(wait); until.After(p.notBefore) {
		p.notBefore = until
	}
	return again
}
