// Package ng answers rtpengine's control protocol, so that a SIP proxy such as
// Kamailio or OpenSIPS can drive the media relay. docs/ng.md describes it.
package ng

import (
	"cmp"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// The values that a zero in [Config] stands for.
const (
	DefaultMaxCalls = 20_000
	// DefaultRingTimeout outlasts a proxy's own limit on ringing (RFC 3261's timer C).
	DefaultRingTimeout = 5 * time.Minute
	// DefaultDeleteDelay covers a challenge or a failover, and the 4 s that a
	// re-INVITE may wait after glare (RFC 3261 §14.1).
	DefaultDeleteDelay = 5 * time.Second
)

// Config sets up a [Server].
type Config struct {
	Listen netip.AddrPort
	// Sources may send commands. If there are none, only loopback may.
	Sources []netip.Prefix

	// Trunks are those that a direction may name. Each has its Address set.
	Trunks []mediarelay.Trunk
	// Networks choose among them for a leg without a direction.
	Networks []Network
	// Defaults serve the other legs: the first that is of the wanted
	// IP version. There must be at least one.
	Defaults []mediarelay.Trunk

	MaxCalls int
	// RingTimeout ends a branch that has had neither an answer nor a delete.
	RingTimeout time.Duration
	// DeleteDelay is how long a call is kept after a delete that another offer may follow.
	DeleteDelay time.Duration
	// Grace is how long after a delete an answered call is judged by its RTP. It is for tests.
	Grace time.Duration

	Relay *mediarelay.Relay
	// OnRecord is given each call's record, from many goroutines.
	OnRecord func(*record.Call)
	// OnRTCP, unless nil, sees each RTCP datagram that is received or made. It must not block.
	OnRTCP func(callID string, d mediarelay.RTCP)
	// Recorder, unless nil, has a tape for each call's RTCP.
	Recorder *trace.Recorder
	// OnState, unless nil, is given what is needed to restore a call, under its record's
	// ID: whenever it changes and at least every 30 s, but never after its record. The
	// state holds any SRTP keys. OnState must not block.
	OnState func(id string, state []byte)
	// Restore holds the last state of each call that an earlier server left without a record.
	Restore map[string][]byte

	Logger  *slog.Logger
	Metrics prometheus.Registerer
}

// reloaded returns c with the settings of other that a reload can change.
func (c Config) reloaded(other Config) *Config {
	c.Sources, c.Trunks, c.Defaults = other.Sources, other.Trunks, other.Defaults
	c.Networks, c.Grace = other.Networks, cmp.Or(c.Grace, defaultGrace)
	c.MaxCalls = cmp.Or(other.MaxCalls, DefaultMaxCalls)
	c.RingTimeout = cmp.Or(other.RingTimeout, DefaultRingTimeout)
	c.DeleteDelay = cmp.Or(other.DeleteDelay, DefaultDeleteDelay)
	return &c
}

func (c *Config) admits(source netip.Addr) bool {
	source = source.Unmap().WithZone("")
	if len(c.Sources) == 0 {
		return source.IsLoopback()
	}
	return slices.ContainsFunc(c.Sources, func(p netip.Prefix) bool { return p.Contains(source) })
}
