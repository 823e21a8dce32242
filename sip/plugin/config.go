package plugin

import (
	"cmp"
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// Config configures a Plugin. Only Media.Addresses is required; the zero value of
// any other field selects the default that its comment gives.
type Config struct {
	// Media sets up the relay. Here its Node defaults to the machine's name, and
	// its Logger, like that of Store, to [slog.Default].
	Media mediarelay.Config
	// Store says where records are kept and published (nowhere). Redis needs a Dir
	// too, in which records wait for it.
	Store store.Config
	// SIPAddress is the host's own, for the record (unknown). sipgo does not say
	// where a message arrived.
	SIPAddress netip.AddrPort

	// Trunks chooses each side's XR policy and media settings for a new call. Nil, as
	// the function or as a result, selects [sdpxr.DefaultPolicy] under the name "default".
	Trunks func(invite *sip.Request) (caller, callee *mediarelay.Trunk)
	// OnEnd is given each call's record once, and must not change it. If End.By is
	// [record.SBC], the peers may not know that the call is over, and a host that can
	// should hang up. It is called from many goroutines, and must neither block nor
	// call [Plugin.Close].
	OnEnd func(*record.Call)

	// MaxCalls bounds the calls in progress (20,000).
	MaxCalls int
	// Ring is how long a call may go with neither an answer nor a provisional response above 100 (3 minutes).
	Ring time.Duration
	// MaxDuration is how long a call may last from its answer (12 hours). One whose
	// media stops ends sooner: see [mediarelay.Config.Timeout].
	MaxDuration time.Duration
}

// settings is a Config with its defaults filled in.
type settings struct {
	Config
	defaultTrunk *mediarelay.Trunk
	// transactionTimeout is how long a request is retransmitted: 64×T1 (RFC 3261 §17.1).
	transactionTimeout time.Duration
}

func newSettings(cfg Config) (settings, error) {
	switch {
	case cfg.MaxCalls < 0 || cfg.Ring < 0 || cfg.MaxDuration < 0:
		return settings{}, errors.New("MaxCalls, Ring and MaxDuration cannot be negative")
	case cfg.Store.Dir == "" && cfg.Store.Redis.Enabled():
		return settings{}, errors.New("Store.Redis needs Store.Dir, where records wait until Redis has them")
	}
	if cfg.Media.Node == "" {
		cfg.Media.Node, _ = os.Hostname() // records are of use without it
	}
	cfg.Media.Logger = cmp.Or(cfg.Media.Logger, slog.Default())
	cfg.Store.Logger = cmp.Or(cfg.Store.Logger, slog.Default())
	cfg.MaxCalls = cmp.Or(cfg.MaxCalls, setting.DefaultCalls)
	cfg.Ring = cmp.Or(cfg.Ring, setting.DefaultRing)
	cfg.MaxDuration = cmp.Or(cfg.MaxDuration, setting.DefaultMaxDuration)
	return settings{cfg, &mediarelay.Trunk{Name: "default", Policy: sdpxr.DefaultPolicy()}, 64 * setting.DefaultT1}, nil
}

func (s *settings) trunks(invite *sip.Request) (caller, callee *mediarelay.Trunk) {
	if s.Trunks != nil {
		caller, callee = s.Trunks(invite)
	}
	return cmp.Or(caller, s.defaultTrunk), cmp.Or(callee, s.defaultTrunk)
}
