// Package ha lets a standby node go on with the calls of an active one.
//
// The two share floating addresses that something else moves, and a node is
// active while it has them. Each node copies its calls' states to Redis, and
// holds the other's in memory, so that a takeover does not need Redis.
//
// Redis also says which node answers for a call that has moved. That is how a
// node that was cut off, or has come back, learns to let the call go.
package ha

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// Config is what the nodes of a group have in common, and this one's name.
type Config struct {
	// Group is empty for a node that stands alone.
	Group, Secret string
	Node          string
	// Addresses are those that an active node has.
	Addresses []netip.Addr
	Redis     store.RedisConfig
}

// Host is the rest of the node. Start, Suspend and Restore are called one at a time.
type Host struct {
	// Start begins to carry calls, and first those whose states it gets from calls. That
	// may wait for the other node, so Start does all that it can before it asks.
	Start func(calls func() map[string][]byte) error
	// Suspend gives each call's state to [Member.Keep], and carries none from then on.
	// It calls saved before it frees what they had, for which the other node need not wait.
	Suspend func(saved func())
	// Restore goes on with one more call.
	Restore func(id string, state []byte)
	// Keep puts a state on the disk, or removes it if it is empty. It must not block.
	Keep func(id string, state []byte)
	// Record takes the one record of a call.
	Record func(*record.Call)

	Logger  *slog.Logger
	Metrics prometheus.Registerer
}

// role is what a node tells the others that it is doing.
type role string

const (
	standby role = "standby"
	active  role = "active"
	// changing is on the way from either to the other.
	changing role = "changing"
)

// Member is one node's part in a group.
type Member struct {
	cfg     Config
	host    Host
	log     *slog.Logger
	redis   *exchanger
	records *store.Reader
	// missing returns those of the addresses that this host lacks.
	missing func([]netip.Addr) ([]netip.Addr, error)
	// wall reads the clock by which this host dates what it saves.
	wall      func() time.Time
	takeovers prometheus.Counter

	work                chan struct{} // asks for an exchange
	stopRoles, stopSync func()        // each waits for its goroutine

	outageLogged bool // belongs to followAddresses

	mu     sync.Mutex
	role   role
	absent []netip.Addr
	// failure is why the latest attempt to become active failed.
	failure error
	// superseded is set once a call that runs here is known to run on another node.
	superseded bool
	ledger
	followed
	link
}

// New returns a standby that has yet to be started.
func New(cfg Config, host Host) (*Member, error) {
	redis, err := newExchanger(cfg)
	if err != nil {
		return nil, err
	}
	records, err := store.OpenRedis(cfg.Redis)
	if err != nil {
		return nil, errors.Join(err, redis.client.Close())
	}
	m := &Member{
		cfg: cfg, host: host, log: host.Logger, redis: redis, records: records, missing: missingAddresses, wall: time.Now,
		work: make(chan struct{}, 1), stopRoles: func() {}, stopSync: func() {}, role: standby,
		ledger:   ledger{calls: map[string]*call{}, unsent: map[string]*call{}},
		followed: followed{peers: map[string]*peer{}, copies: map[string]callCopy{}},
	}
	m.registerMetrics()
	return m, nil
}

// Start takes the states that an earlier process left on the disk. If the host
// has the addresses, it returns once the node is active, or with the reason why
// it cannot be. From then on the node follows the addresses.
func (m *Member) Start(kept map[string][]byte) error {
	m.inherit(kept)
	m.stopSync = background(m.keepInStep)
	// The other node may have gone on with those calls.
	m.catchUp(firstExchangeWait)
	if m.hasAddresses() {
		// They did not move here, so they are no reason to take calls from a node that runs.
		if err := m.activate(false); err != nil {
			return err
		}
	} else {
		m.log.Info("standing by", "group", m.cfg.Group, "missing_addresses", m.absent)
	}
	m.stopRoles = background(m.followAddresses)
	return nil
}

// Freeze keeps the node in its present role, so that it can be stopped.
func (m *Member) Freeze() { m.stopRoles() }

// Close tells Redis how the calls were left, once they have been ended or saved.
// What it cannot tell stays on the disk for the next start.
func (m *Member) Close() error {
	m.Freeze()
	m.setRole(standby)
	m.catchUp(lastExchangeWait)
	defer m.stopSync() // Closing first cuts short an exchange with a Redis that is frozen.
	return errors.Join(m.redis.client.Close(), m.records.Close())
}

// background runs work until the function that it returns is called.
func background(work func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { work(ctx) })
	return func() {
		cancel()
		running.Wait()
	}
}
