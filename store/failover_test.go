package store

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// awaitReply waits until a command's reply holds some text.
func awaitReply(t *testing.T, client *redis.Client, want string, args ...any) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint(want, " from ", args), func() bool {
		return strings.Contains(fmt.Sprint(client.Do(t.Context(), args...).Val()), want)
	})
}

// signalServer sends a signal to the server's process, which is woken as the test ends.
func signalServer(t *testing.T, client *redis.Client, signal syscall.Signal) {
	t.Helper()
	pid, err := strconv.Atoi(regexp.MustCompile(`process_id:(\d+)`).FindStringSubmatch(client.Info(t.Context(), "server").Val())[1])
	must(t, err)
	process, err := os.FindProcess(pid)
	must(t, err)
	must(t, process.Signal(signal))
	t.Cleanup(func() { _ = process.Signal(syscall.SIGCONT) }) // It may have been killed.
}

// crashCopy returns a folder that is as a kill -9 would leave the Store's.
func crashCopy(t *testing.T, s *Store) string {
	t.Helper()
	s.db.mu.Lock()
	defer s.db.mu.Unlock()
	dir := t.TempDir()
	for _, name := range []string{databaseName, databaseName + "-wal"} {
		data, err := os.ReadFile(filepath.Join(s.db.dir, name))
		must(t, err)
		must(t, os.WriteFile(filepath.Join(dir, name), data, ownerOnly))
	}
	return dir
}

// The master takes records that its replica never gets, and dies as the node restarts.
func TestUnconfirmedRecordsOutliveARestartDuringAFailover(t *testing.T) {
	t.Parallel()
	for _, stop := range []string{"before the master dies", "after the master dies", "by a crash"} {
		t.Run(stop, func(t *testing.T) {
			t.Parallel()
			ctx, first := t.Context(), testenv.StartRedis(t, "--repl-diskless-sync-delay", "0")
			host, port, _ := net.SplitHostPort(first.Addr)
			second := testenv.StartRedis(t, "--replicaof", host, port)
			master, replica := connectTo(t, first), connectTo(t, second)
			awaitReply(t, replica, "master_link_status:up", "INFO", "replication")
			watcher := testenv.StartSentinel(t, fmt.Sprintf("sentinel monitor voice %s %s 1\nsentinel down-after-milliseconds voice 60000\n", host, port))
			sentinel := connectTo(t, watcher)
			must(t, sentinel.Do(ctx, "SENTINEL", "DEBUG", "tilt-trigger", patience.Milliseconds()).Err())
			awaitReply(t, sentinel, "master-link-status:ok", "SENTINEL", "REPLICAS", "voice")

			cfg := Config{Dir: t.TempDir(), Redis: RedisConfig{Sentinel: SentinelConfig{Addrs: []string{watcher.Addr}, Master: "voice"}, Recheck: time.Hour}}
			s, _ := open(t, cfg)
			want := save(s, 0, 43)
			awaitReply(t, replica, "43", "XLEN", streamKey)
			must(t, master.Do(ctx, "ACL", "SETUSER", "default", "-psync", "-sync").Err())
			must(t, master.Do(ctx, "CLIENT", "KILL", "TYPE", "replica").Err())
			want = append(want, save(s, 43, 95)...)
			awaitCount(t, s.metrics.published, len(want))

			if stop == "by a crash" {
				must(t, s.ledger.flush()) // Until then the records simply wait.
				cfg.Dir = crashCopy(t, s)
			}
			if stop == "after the master dies" {
				signalServer(t, master, syscall.SIGKILL)
				mustClose(t, s)
			} else {
				mustClose(t, s)
				signalServer(t, master, syscall.SIGKILL)
			}
			s, _ = open(t, cfg)
			if backlog, _ := s.Backlog(); backlog != 95 {
				t.Errorf("the backlog is %d, want all 95", backlog)
			}
			testenv.Eventually(t, "the failover", func() bool {
				addr, _ := sentinel.Do(ctx, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "voice").StringSlice()
				if strings.Join(addr, ":") != second.Addr {
					sentinel.Do(ctx, "SENTINEL", "FAILOVER", "voice") // It declines while it has no fresh word of the replica.
					return false
				}
				return true
			})
			awaitCount(t, s.metrics.published, 52)
			mustClose(t, s)
			wantStream(t, replica, want)
		})
	}
}

func TestUnconfirmedRecordsAfterAStopThatOutlastsTheirKeys(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testenv.StartRedis(t)
	client, cfg := connectTo(t, server), Config{Dir: t.TempDir(), Redis: RedisConfig{URL: server.URL(), Recheck: time.Hour}}
	s, _ := open(t, cfg)
	ids := save(s, 0, 3)
	mustClose(t, s)

	// Two days pass. The first entry is trimmed, the second stays, and the third is lost.
	execute(t, cfg.Dir, fmt.Sprint(`UPDATE unconfirmed SET sent_ms = sent_ms - `, (2*day).Milliseconds()))
	entries := client.XRange(ctx, streamKey, "-", "+").Val()
	must(t, client.XDel(ctx, streamKey, entries[0].ID, entries[2].ID).Err())
	must(t, client.Del(ctx, client.Keys(ctx, "*:call:*").Val()...).Err())
	s, _ = open(t, cfg)
	mustClose(t, s)
	wantStream(t, client, ids[1:])
	if resent := count(s.metrics.resent); resent != 1 {
		t.Errorf("counted %d as resent, want 1", resent)
	}
}

func TestConfirmedRecordsLeaveTheBacklog(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	cfg := Config{Dir: t.TempDir(), Redis: RedisConfig{URL: server.URL(), Recheck: time.Millisecond}}
	s, _ := open(t, cfg)
	save(s, 0, 3)
	awaitCount(t, s.metrics.published, 3)
	awaitConfirmed(t, s)
	mustClose(t, s)
	server.Stop()
	s, _ = open(t, cfg)
	if backlog, _ := s.Backlog(); backlog != 0 {
		t.Errorf("the backlog is %d", backlog)
	}
}

func TestDeadClusterMasterHoldsUpOnlyItsShard(t *testing.T) {
	t.Parallel()
	for name, signal := range map[string]syscall.Signal{"killed": syscall.SIGKILL, "hung": syscall.SIGSTOP} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctx := t.Context()
			servers, clients := startMasters(t)
			s, _ := open(t, Config{Redis: RedisConfig{Cluster: []string{servers[0].Addr, servers[1].Addr}, Shards: 2}})
			save(s, 0, 20)
			awaitCount(t, s.metrics.published, 20)
			before := [2]int64{clients[0].XLen(ctx, streamKey).Val(), clients[1].XLen(ctx, "xrsbc:{1}:calls").Val()}
			signalServer(t, clients[0], signal)

			// More than a batch for the dead shard comes first.
			for n, callID := range []string{"dead", "live"} { // whose CRC-32s are even and odd
				if shardNumber(callID, 2) != n {
					t.Fatalf("%s is not in shard %d", callID, n)
				}
				for range maxBatch + 1 {
					c := call(100)
					c.CallID = callID
					s.Save(c)
				}
				s.Event(callID, "event")
			}
			awaitReply(t, clients[1], fmt.Sprint(before[1]+maxBatch+1), "XLEN", "xrsbc:{1}:calls")
			awaitReply(t, clients[1], "1", "XLEN", "xrsbc:{1}:events")
			testenv.Eventually(t, "the dead shard's records to be the backlog", func() bool {
				backlog, _ := s.Backlog()
				return backlog == maxBatch+1
			})
		})
	}
}
