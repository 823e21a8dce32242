package fleet

import (
	"fmt"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// firstACL is the narrowest that the manual has ever given.
const firstACL = "--user xrsbc on >secret ~xrsbc:* +eval +set +sadd +pexpire +xadd +exists +get +srandmember +xrange +xrevrange +select +cluster|slots +command +asking"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, cfg store.RedisConfig) *Roll {
	cfg.Username, cfg.Password, cfg.Timeout = "xrsbc", "secret", time.Minute
	r, err := Open(cfg, slog.New(slog.DiscardHandler))
	check(t, err)
	t.Cleanup(func() { r.Close() })
	return r
}

func busy(name string, troubles int) Health {
	return Health{Name: name, State: Up, SeenAt: time.Now(), Ready: true, LiveCalls: new(7), Troubles: make([]Trouble, troubles)}
}

func awaitNodes(t *testing.T, r *Roll, want string) {
	t.Helper()
	testenv.Eventually(t, want, func() bool {
		nodes, _ := r.Nodes(t.Context()) // A new Cluster is down for a moment.
		var got []string
		for _, h := range nodes {
			calls := "?"
			if h.LiveCalls != nil {
				calls = fmt.Sprint(*h.LiveCalls)
			}
			got = append(got, fmt.Sprintf("%s %s %t %s %d+%d", h.Name, h.State, h.Ready, calls, len(h.Troubles), h.TroublesOmitted))
		}
		return strings.Join(got, ", ") == want
	})
}

func TestNodesSeeOneAnother(t *testing.T) {
	for _, kind := range []string{"single", "sentinel", "cluster"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			ctx, args := t.Context(), strings.Fields(firstACL)
			if kind == "cluster" {
				args = append(args, "--cluster-enabled", "yes", "--cluster-announce-ip", "127.0.0.1", "--cluster-port", fmt.Sprint(testenv.FreePort(t)))
			}
			server := testenv.StartRedis(t, args...)
			admin, cfg := redis.NewClient(&redis.Options{Addr: server.Addr}), store.RedisConfig{}
			defer admin.Close()
			switch kind {
			case "single":
				cfg.URL = server.URL()
			case "sentinel":
				sentinel := testenv.StartSentinel(t, "sentinel monitor voice "+strings.Replace(server.Addr, ":", " ", 1)+" 1\n")
				cfg.Sentinel.Addrs, cfg.Sentinel.Master = []string{sentinel.Addr}, "voice"
			case "cluster":
				check(t, admin.ClusterAddSlotsRange(ctx, 0, 16383).Err())
				cfg.Cluster = []string{server.Addr}
			}
			a, b := open(t, cfg), open(t, cfg)
			a.Join(func() Health { return busy("a", 53) })
			awaitNodes(t, b, "a up true 7 50+3")

			// This one's clock is hours behind, and it beats only once.
			late := busy("b", 1)
			late.SeenAt = late.SeenAt.Add(-5 * time.Hour)
			check(t, b.write(ctx, late, silentLife))
			if left := admin.PTTL(ctx, b.heardKey("b")).Val(); left <= 0 || left > 15*time.Second {
				t.Errorf("it will be taken for up for %v", left)
			}
			awaitNodes(t, a, "a up true 7 50+3, b up true 7 1+0")
			check(t, admin.Del(ctx, b.heardKey("b")).Err())
			awaitNodes(t, a, "a up true 7 50+3, b silent false ? 1+0")

			a.farewell = time.Minute
			check(t, a.Close())
			check(t, admin.Set(ctx, b.healthKey("b"), "not JSON", 0).Err())
			awaitNodes(t, b, "a stopped false ? 0+0, b silent false ? 0+0")
			check(t, admin.Del(ctx, b.healthKey("a")).Err())
			awaitNodes(t, b, "b silent false ? 0+0")
		})
	}
}

func TestHungRedisDoesNotHoldUpAStop(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	r := open(t, store.RedisConfig{URL: "redis://" + listener.Addr().String()})
	r.Join(func() Health { return busy("a", 0) })
	conn, err := listener.Accept()
	check(t, err)
	defer conn.Close()
	began := time.Now()
	if check(t, r.Close()); time.Since(began) > r.timeout/2 {
		t.Error("Close waited for Redis")
	}
}
