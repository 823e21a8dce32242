//go:build linux

package test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	callsStream   = "xrsbc:{0}:calls"
	publishErrors = `xrsbc_store_errors_total{task="publish"}`
	// hasty makes the SBC give up soon on a server that hangs.
	hasty = "timeout: 1s, "
)

// A publishing is an SBC with Redis, and the number of calls that it has carried.
type publishing struct {
	*sbc
	line   line
	config string
	calls  int
}

// startPublishing takes the keys of the redis section, in flow style.
func startPublishing(t *testing.T, keys string) *publishing {
	t.Helper()
	section := "redis: {" + keys + "}\n"
	s, l := loopbackLine(t, section)
	// A command does not try again, so it needs the usual patience.
	forCommands := strings.Replace(section, hasty, "", 1)
	return &publishing{sbc: s, line: l, config: writeFile(t, t.TempDir(), "redis.yaml", forCommands)}
}

// place makes calls, which must succeed whatever Redis does, and waits for their commit.
func (p *publishing) place(calls int) {
	p.t.Helper()
	for range calls {
		must(p.t, briefCall(deadline(p.t), p.line))
	}
	p.calls += calls
	p.awaitAtLeast("xrsbc_records_saved_total", p.calls)
}

// placeInVain makes calls whose records must stay in the backlog through further attempts.
func (p *publishing) placeInVain(calls int) {
	p.t.Helper()
	p.place(calls)
	p.awaitAtLeast(publishErrors, int(p.metric(publishErrors))+2)
	if backlog := int(p.metric("xrsbc_redis_backlog")); backlog != calls {
		p.t.Fatalf("the backlog is %d, want %d", backlog, calls)
	}
}

func sortedIDs(calls []*record.Call) (ids []string) {
	for _, call := range calls {
		ids = append(ids, call.ID)
	}
	slices.Sort(ids)
	return ids
}

// checkExactlyOnce waits until nothing is left to send, and the stream has each local record once.
func (p *publishing) checkExactlyOnce(client *redis.Client) {
	p.t.Helper()
	want := sortedIDs(p.records(p.calls))
	p.await(func() error {
		backlog := p.metric("xrsbc_redis_backlog")
		entries, err := client.XRange(p.t.Context(), callsStream, "-", "+").Result()
		var got []string
		for _, entry := range entries {
			got = append(got, entry.Values["id"].(string))
		}
		if slices.Sort(got); backlog > 0 || !slices.Equal(got, want) {
			return fmt.Errorf("with a backlog of %v the stream has %v (%w), want %v", backlog, got, err, want)
		}
		return nil
	})
}

// checkCommands checks that calls and republish reach Redis through --config.
func (p *publishing) checkCommands() {
	p.t.Helper()
	calls := awaitRecords(p.t, p.calls, "--config", p.config, "--all-nodes")
	for _, id := range []string{calls[0].ID, calls[0].CallID} {
		if shown := output(p.t, "calls", "show", id, "--config", p.config, "--all-nodes"); !strings.Contains(shown, "Call "+calls[0].ID) {
			p.t.Errorf("calls show %s printed:\n%s", id, shown)
		}
	}
	p.republish(0)
}

func (p *publishing) republish(lost int) {
	p.t.Helper()
	got := output(p.t, "republish", "--config", p.config, "--data-dir", p.dataDir, "--since", "1h")
	if want := fmt.Sprintf("Sent: %d\nAlready in Redis: %d\n", lost, p.calls-lost); got != want {
		p.t.Errorf("republish printed:\n%swant:\n%s", got, want)
	}
}

func TestRedisDownAtStartAndLater(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	client := plainClient(t, server)
	server.Stop()
	p := startPublishing(t, "url: "+server.URL())
	p.expect("publishing records to Redis failed")
	p.placeInVain(2)
	server.Start()
	p.checkExactlyOnce(client)

	server.Stop()
	p.placeInVain(300) // more than one pipeline holds
	server.Start()
	p.checkExactlyOnce(client)
}

func TestRedisHungOrOutOfMemory(t *testing.T) {
	t.Parallel()
	setup := newRedisSetup(t)
	server := setup.server("")
	p := startPublishing(t, hasty+fmt.Sprintf("url: 'rediss://%s/0', %s", server.addr, setup.keys()))
	p.place(1)
	p.checkExactlyOnce(server.client)

	server.send(syscall.SIGSTOP)
	p.placeInVain(2)
	server.send(syscall.SIGCONT)
	p.checkExactlyOnce(server.client)

	server.do("CONFIG", "SET", "maxmemory", 1)
	p.placeInVain(2)
	server.do("CONFIG", "SET", "maxmemory", 0)
	p.checkExactlyOnce(server.client)
	p.checkCommands()
}

func TestRedisReplyIsLost(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	var proxy replyLoser
	proxy.toLose.Store(2)
	p := startPublishing(t, "url: redis://"+proxy.listen(t, server.Addr))
	p.place(3)
	p.checkExactlyOnce(plainClient(t, server))
	if proxy.toLose.Load() >= 0 {
		t.Error("the proxy did not lose both replies")
	}
}

// The master acknowledges records that its replica never gets, and then dies.
func TestSentinelFailover(t *testing.T) {
	t.Parallel()
	setup := newRedisSetup(t)
	master, replica, sentinel := setup.watchedPair()
	p := startPublishing(t, fmt.Sprintf("sentinel: {addresses: ['%s'], master: voice, username: xrsbc-sentinel, password: SECRET}, recheck: 8s, %s",
		sentinel.addr, setup.keys()))
	p.place(2)
	p.checkExactlyOnce(replica.client)

	master.do("ACL", "SETUSER", "default", "-psync", "-sync")
	master.do("CLIENT", "KILL", "TYPE", "replica")
	p.place(2)
	p.awaitAtLeast("xrsbc_records_published_total", 4)
	master.send(syscall.SIGKILL)
	<-master.exited
	p.place(2)
	sentinel.failOver(replica)

	p.checkExactlyOnce(replica.client)
	if resent := p.metric("xrsbc_records_resent_total"); resent != 2 {
		t.Errorf("%v records were sent again, want the 2 that were not replicated", resent)
	}
	p.checkCommands()
}

// The shard's slot moves key by key, as redis-cli moves it, with calls at each stage.
func TestClusterResharding(t *testing.T) {
	t.Parallel()
	setup := newRedisSetup(t)
	from, to := setup.cluster()
	p := startPublishing(t, fmt.Sprintf("cluster: {addresses: ['%s']}, recheck: 1s, %s", from.addr, setup.keys()))
	p.place(2)
	p.checkExactlyOnce(from.client)

	slot := int(from.client.ClusterKeySlot(t.Context(), callsStream).Val())
	move := func(keys ...string) {
		for _, key := range keys {
			from.do("MIGRATE", "127.0.0.1", to.addr.Port(), key, 0, patience.Milliseconds())
		}
	}
	to.do("CLUSTER", "SETSLOT", slot, "IMPORTING", from.clusterID())
	from.do("CLUSTER", "SETSLOT", slot, "MIGRATING", to.clusterID())
	p.placeInVain(1)
	move(callsStream)
	p.place(1)
	move(from.client.ClusterGetKeysInSlot(t.Context(), slot, 100).Val()...)
	p.place(1)
	p.awaitAtLeast(publishErrors, int(p.metric(publishErrors))+1)
	to.do("CLUSTER", "SETSLOT", slot, "NODE", to.clusterID())
	from.do("CLUSTER", "SETSLOT", slot, "NODE", to.clusterID())
	p.place(1)

	p.checkExactlyOnce(to.client)
	if resent := p.metric("xrsbc_records_resent_total"); resent != 0 {
		t.Errorf("%v records that had only moved were taken for lost", resent)
	}
	p.checkCommands()
}

func TestRepublishAndFollowBesideTheSBC(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	client := plainClient(t, server)
	p := startPublishing(t, "recheck: 5m, url: "+server.URL())
	p.place(2)
	p.checkExactlyOnce(client)
	followers := []*process{
		start(t, "calls --follow", checked.command(loopback, "calls", "--follow", "--data-dir", p.dataDir)),
		start(t, "calls --follow --redis", checked.command(loopback, "calls", "--follow", "--csv", "--redis", server.URL())),
	}
	for _, follower := range followers {
		follower.expect(p.records(2)[0].ID)
	}

	must(t, client.FlushAll(t.Context()).Err())
	server.Stop()
	followers[1].expect("trying again")
	server.Start()
	p.place(1)
	p.awaitAtLeast("xrsbc_records_published_total", 3)
	for _, follower := range followers {
		follower.expect(p.records(3)[0].ID)
		follower.stop()
	}

	p.republish(2)
	p.republish(0)
	p.checkExactlyOnce(client)
}

func TestFullDiskStopsNoCall(t *testing.T) {
	t.Parallel()
	testenv.Root(t)
	disk := t.TempDir()
	if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=8m,mode=0700"); err != nil {
		testenv.Missing(t, "the right to mount a tmpfs: "+err.Error())
	}
	t.Cleanup(func() { must(t, syscall.Unmount(disk, syscall.MNT_DETACH)) })
	callee := spareHost().agent(t)
	s := checked.serve(t, loopback, "--data-dir", disk, "--listen", spareHost().anyPort(), "--http", "127.0.0.1:0", "--next-hop", callee.Addr().String())
	s.dataDir = disk
	l, filler := line{loopback.agent(t), callee, s.sip}, filepath.Join(disk, "filler")

	// Emptying the write-ahead log gives a little room back, so the disk is filled before each call.
	calls := 0
	s.await(func() error {
		if err := os.WriteFile(filler, make([]byte, 8<<20), 0o600); err == nil {
			t.Fatal("the disk did not fill")
		}
		must(t, briefCall(deadline(t), l))
		if calls++; s.metric("xrsbc_records_queued") < 3 {
			return fmt.Errorf("after %d calls, records are not piling up", calls)
		}
		return nil
	})
	s.expect("disk is full")
	s.awaitMetric("xrsbc_store_healthy", 0)
	if _, status := s.get("/api/v1/status"); !regexp.MustCompile(`"store":{"healthy":false,"cause":"[^"]*disk is full`).MatchString(status) {
		t.Errorf("the status is %s", status)
	}
	must(t, os.Remove(filler))
	s.awaitMetric("xrsbc_store_healthy", 1)
	for _, call := range s.records(calls) {
		checkHungUp(t, call, record.Caller)
	}
}
