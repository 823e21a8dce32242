// Package mediarelay relays, measures and reports on the media of calls.
//
// A [Relay] owns the ports and the forwarder. Whatever handles the signalling
// makes a [Session] for each call, passes every SDP body through
// [Session.Offer] or [Session.Answer], and gets the call's quality record from
// [Session.Close]. In between, the session forwards RTP and RTCP and sends each
// peer the RTCP XR blocks that it asked for and the far end does not send.
package mediarelay

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/mediarelay/internal/reports"
)

// ErrNoPorts is wrapped by the error of an offer for which no ports or
// descriptors are left. A later call may succeed.
var ErrNoPorts = forward.ErrNoPorts

// shortageQuiet is how long ports must suffice before a lack is logged again.
const shortageQuiet = time.Minute

// Relay carries the media of many sessions. It is safe for concurrent use.
type Relay struct {
	node                 string
	paired               bool
	address              netip.Addr
	timeout, holdTimeout time.Duration
	quality              quality.Config
	forwarder            forward.Forwarder
	chosen               Forwarding // only its Forwarder and Reason
	counters             *reports.Counters
	setup                *setupCounters
	srtcpDropped         prometheus.Counter
	faults               prometheus.Counter
	log                  *slog.Logger

	agendas [agendaCount]agenda
	// suspended stops the timers of the sessions that are left open.
	suspended atomic.Bool
	// lastShortage is when ports last ran out.
	lastShortage atomic.Pointer[time.Time]
}

// New starts a relay, and logs which forwarder it chose and why.
func New(cfg Config) (*Relay, error) {
	if len(cfg.Addresses) == 0 {
		return nil, errors.New("mediarelay: no media address")
	}
	log := cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	forwarder, chosen, err := newForwarder(cfg.Forwarder, forward.Config{
		Addresses: cfg.Addresses,
		MinPort:   cmp.Or(cfg.MinPort, setting.DefaultMinPort),
		MaxPort:   cmp.Or(cfg.MaxPort, setting.DefaultMaxPort),
		PinFolder: pinFolder(cfg),
		Lease:     max(cmp.Or(cfg.Lease, setting.DefaultLease), time.Second),
		Logger:    log,
		Metrics:   cfg.Metrics,
	})
	if err != nil {
		return nil, err
	}
	log.Info("media forwarder chosen", "forwarder", chosen.Forwarder.String(), "reason", chosen.Reason)
	return &Relay{
		node:        cfg.Node,
		paired:      cfg.Paired,
		address:     cfg.Addresses[0],
		timeout:     cmp.Or(cfg.Timeout, setting.DefaultMediaTimeout),
		holdTimeout: cmp.Or(cfg.HoldTimeout, setting.DefaultHoldTimeout),
		quality:     quality.Config{Meter: cfg.Measure, Codecs: cfg.Codecs},
		forwarder:   forwarder,
		chosen:      chosen,
		counters:    reports.NewCounters(cfg.Metrics),
		setup:       newSetupCounters(cfg.Metrics),
		srtcpDropped: promauto.With(cfg.Metrics).NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_srtcp_dropped_total",
			Help: "RTCP datagrams that could not be authenticated or encrypted, or were replayed.",
		}),
		faults: promauto.With(cfg.Metrics).NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_measuring_faults_total",
			Help: "Faults in reading RTCP, reporting or writing a record that were recovered from.",
		}),
		log: log,
	}, nil
}

// pinFolder hashes the name, as a BPF file system refuses many characters.
func pinFolder(cfg Config) string {
	if cfg.PinName == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(cfg.PinName))
	return filepath.Join(cmp.Or(cfg.BPFFS, setting.DefaultBPFFS), fmt.Sprintf("xrsbc-%x", sum[:8]))
}

func newForwarder(choice Forwarder, cfg forward.Config) (forward.Forwarder, Forwarding, error) {
	reason := "as configured"
	if choice != ForwarderUserspace {
		kernel, err := forward.NewKernel(cfg)
		switch {
		case err == nil:
			return kernel, Forwarding{Forwarder: ForwarderKernel, Reason: "eBPF is loaded, and attaches where media arrives"}, nil
		case choice == ForwarderKernel:
			return nil, Forwarding{}, fmt.Errorf("kernel forwarder: %w", err)
		}
		reason = err.Error()
	}
	userspace, err := forward.NewUserspace(cfg)
	if err != nil {
		return nil, Forwarding{}, fmt.Errorf("userspace forwarder: %w", err)
	}
	return userspace, Forwarding{Forwarder: ForwarderUserspace, Reason: reason}, nil
}

// Restored says that every saved session has been given to [Relay.Restore]. The
// kernel then stops forwarding for the other calls of the process before.
func (r *Relay) Restored() { r.forwarder.Restored() }

// Suspend is like Close, but RTP that the kernel forwards under a
// [Config.PinName] goes on until another relay takes over, or its lease ends.
// Save the sessions first. They send no last report, and need not be closed.
func (r *Relay) Suspend() error {
	r.suspended.Store(true)
	return r.forwarder.Suspend()
}

// Close stops forwarding, and leaves nothing in the kernel. Close the sessions
// first, to get their records.
func (r *Relay) Close() error {
	r.suspended.Store(true)
	return r.forwarder.Close()
}

// noteShortage logs the first of a run of failures to get ports.
func (r *Relay) noteShortage(err error) {
	now := time.Now()
	if last := r.lastShortage.Swap(&now); last == nil || now.Sub(*last) > shortageQuiet {
		r.log.Error("out of media ports or descriptors: calls are refused until some are free", "error", err)
	}
}

// local returns the address that a trunk's media ports are bound to.
func (r *Relay) local(t *Trunk) netip.Addr { return cmp.Or(t.Address, r.address) }

// advertised returns that address as the trunk's peers know it.
func (r *Relay) advertised(t *Trunk) netip.Addr { return cmp.Or(t.Advertise, r.local(t)) }
