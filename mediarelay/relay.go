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
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/internal/quality"
	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/mediarelay/internal/reports"
)

// ErrNoPorts is wrapped by the error of an offer for which no ports or
// descriptors are left. A later call may succeed.
var ErrNoPorts = forward.ErrNoPorts

const (
	defaultMinPort     = 10000
	defaultMaxPort     = 29999
	defaultTimeout     = time.Minute
	defaultHoldTimeout = time.Hour
)

// Relay carries the media of many sessions. It is safe for concurrent use.
type Relay struct {
	node                 string
	address              netip.Addr
	timeout, holdTimeout time.Duration
	quality              quality.Config
	forwarder            forward.Forwarder
	counters             *reports.Counters
	srtcpDropped         prometheus.Counter
	log                  *slog.Logger
}

// New starts a relay, and logs which forwarder it chose and why.
func New(cfg Config) (*Relay, error) {
	if len(cfg.Addresses) == 0 {
		return nil, errors.New("mediarelay: no media address")
	}
	log := cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	forwarder, err := newForwarder(cfg.Forwarder, forward.Config{
		Addresses: cfg.Addresses,
		MinPort:   cmp.Or(cfg.MinPort, defaultMinPort),
		MaxPort:   cmp.Or(cfg.MaxPort, defaultMaxPort),
		Logger:    log,
		Metrics:   cfg.Metrics,
	})
	if err != nil {
		return nil, err
	}
	return &Relay{
		node:        cfg.Node,
		address:     cfg.Addresses[0],
		timeout:     cmp.Or(cfg.Timeout, defaultTimeout),
		holdTimeout: cmp.Or(cfg.HoldTimeout, defaultHoldTimeout),
		quality:     quality.Config{Meter: cfg.Measure, Codecs: cfg.Codecs},
		forwarder:   forwarder,
		counters:    reports.NewCounters(cfg.Metrics),
		srtcpDropped: promauto.With(cfg.Metrics).NewCounter(prometheus.CounterOpts{
			Name: "xrsbc_srtcp_dropped_total",
			Help: "RTCP datagrams that could not be authenticated or encrypted, or were replayed.",
		}),
		log: log,
	}, nil
}

func newForwarder(choice Forwarder, cfg forward.Config) (forward.Forwarder, error) {
	announce := func(chosen Forwarder, reason string) {
		cfg.Logger.Info("media forwarder chosen", "forwarder", chosen.String(), "reason", reason)
	}
	reason := "as configured"
	if choice != Userspace {
		kernel, err := forward.NewKernel(cfg)
		switch {
		case err == nil:
			announce(Kernel, "eBPF is attached to the interfaces of the media addresses")
			return kernel, nil
		case choice == Kernel:
			return nil, fmt.Errorf("kernel forwarder: %w", err)
		}
		reason = err.Error()
	}
	userspace, err := forward.NewUserspace(cfg)
	if err != nil {
		return nil, fmt.Errorf("userspace forwarder: %w", err)
	}
	announce(Userspace, reason)
	return userspace, nil
}

// Close stops forwarding. Close the sessions first, to get their records.
func (r *Relay) Close() error { return r.forwarder.Close() }

// local returns the address that a trunk's media ports are bound to.
func (r *Relay) local(t *Trunk) netip.Addr { return cmp.Or(t.Address, r.address) }

// advertised returns that address as the trunk's peers know it.
func (r *Relay) advertised(t *Trunk) netip.Addr { return cmp.Or(t.Advertise, r.local(t)) }
