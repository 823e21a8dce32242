package mediarelay

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay/internal/dtls"
	"github.com/xrsbc/xrsbc/store/record"
)

// setupTimeout is how long an answered call waits for a first check, and then for keys.
const setupTimeout = dtls.Timeout

// stage is how far ICE or DTLS has got on a leg.
type stage uint8

const (
	unused stage = iota
	pending
	connected
	failed
)

var stageNames = []string{unused: "unused", pending: "pending", connected: "connected", failed: "failed"}

// progress is a stage, and what has gone wrong on the way.
type progress struct {
	stage stage
	since time.Time
	// cause is that of the latest of the failures.
	failures int64
	cause    string
}

func (p *progress) reach(s stage, now time.Time) {
	if p.stage != s {
		p.stage, p.since = s, now
	}
}

// restart is for new terms, under which the protocol may not be needed.
func (p *progress) restart(needed bool, now time.Time) {
	p.stage, p.since = unused, now
	if needed {
		p.stage = pending
	}
}

func (p *progress) note(cause string) { p.failures, p.cause = p.failures+1, cause }

// incomplete reports whether the leg, at a time not long past, could not carry media.
func (p *progress) incomplete(at time.Time) bool {
	return p.stage == pending || p.stage == failed || p.stage == connected && at.Before(p.since)
}

func (p *progress) record() *record.Setup {
	if p.stage == unused {
		return nil
	}
	r := &record.Setup{State: stageNames[p.stage], Failures: p.failures}
	if p.cause != "" {
		r.Cause = new(p.cause)
	}
	return r
}

func (p *progress) fields(o *saved.Object) {
	saved.Named(o, "stage", &p.stage, stageNames)
	o.Has(saved.Fields{{"since", &p.since}, {"failures", &p.failures}, {"cause", &p.cause}})
}

// setupCounters count what becomes of checks and handshakes.
type setupCounters struct {
	badCheck, iceTimeout, consentExpired                  prometheus.Counter
	dtlsCompleted, badFingerprint, dtlsTimeout, dtlsError prometheus.Counter
}

func newSetupCounters(r prometheus.Registerer) *setupCounters {
	ice := promauto.With(r).NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_ice_failures_total",
		Help: "Connectivity checks with the wrong credentials, and legs whose checks never came or stopped.",
	}, []string{"reason"})
	handshakes := promauto.With(r).NewCounterVec(prometheus.CounterOpts{
		Name: "xrsbc_dtls_handshakes_total",
		Help: "DTLS-SRTP handshakes, by how they ended.",
	}, []string{"result"})
	return &setupCounters{
		badCheck:       ice.WithLabelValues("credentials"),
		iceTimeout:     ice.WithLabelValues("timeout"),
		consentExpired: ice.WithLabelValues("consent_expired"),
		dtlsCompleted:  handshakes.WithLabelValues("completed"),
		badFingerprint: handshakes.WithLabelValues("wrong_fingerprint"),
		dtlsTimeout:    handshakes.WithLabelValues("timeout"),
		dtlsError:      handshakes.WithLabelValues("error"),
	}
}
