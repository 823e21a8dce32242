//go:build linux

package test

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// redisSetup is how a test's servers are secured: by TLS with client
// certificates, and by ACL users that have only the manual's permissions.
type redisSetup struct {
	t                *testing.T
	certificate, key string
	tls              *tls.Config
}

func newRedisSetup(t *testing.T) *redisSetup {
	t.Helper()
	stem := filepath.Join(t.TempDir(), "redis")
	return &redisSetup{t: t, certificate: stem + ".crt", key: stem + ".key", tls: testenv.WriteCertificate(t, stem)}
}

// keys returns what the SBC's redis section needs besides an address.
func (s *redisSetup) keys() string {
	return fmt.Sprintf("username: xrsbc, password: SECRET, tls: {ca: %[1]q, certificate: %[1]q, key: %[2]q}", s.certificate, s.key)
}

// documentedUser returns the manual's ACL SETUSER command for a user, as a line of redis.conf.
func documentedUser(t *testing.T, name string) string {
	t.Helper()
	_, rest, found := strings.Cut(readText(t, "../docs/redis.md"), "ACL SETUSER "+name+" ")
	if !found {
		t.Fatalf("the manual has no ACL user %s", name)
	}
	rules, _, _ := strings.Cut(rest, "\n")
	return "user " + name + " " + rules + "\n"
}

// redisProcess is a server or a Sentinel, with a client that has every permission.
type redisProcess struct {
	*process
	addr   netip.AddrPort
	client *redis.Client
}

func (s *redisSetup) start(config string, args ...string) *redisProcess {
	t := s.t
	t.Helper()
	dir, addr := t.TempDir(), loopback.freeAddr(t)
	path := writeFile(t, dir, "redis.conf", fmt.Sprintf(`bind 127.0.0.1
port 0
tls-port %d
tls-cert-file %[2]q
tls-ca-cert-file %[2]q
tls-key-file %[3]q
tls-replication yes
dir %[4]q
%[5]s`, addr.Port(), s.certificate, s.key, dir, config))
	p := &redisProcess{
		process: start(t, "redis-server "+addr.String(), exec.Command(testenv.Program(t, "redis-server"), append([]string{path}, args...)...)),
		addr:    addr,
		client:  redis.NewClient(&redis.Options{Addr: addr.String(), TLSConfig: s.tls, ReadTimeout: patience}),
	}
	t.Cleanup(func() { p.client.Close() })
	p.awaitBound("tcp", addr)
	p.await(func() error { return p.client.Ping(t.Context()).Err() })
	return p
}

func (s *redisSetup) server(config string) *redisProcess {
	s.t.Helper()
	return s.start("save \"\"\nrepl-diskless-sync-delay 0\n" + documentedUser(s.t, "xrsbc") + config)
}

func (p *redisProcess) do(args ...any) {
	p.t.Helper()
	must(p.t, p.client.Do(p.t.Context(), args...).Err())
}

// awaitReply waits until a command's reply holds some text.
func (p *redisProcess) awaitReply(want string, args ...any) {
	p.t.Helper()
	p.await(func() error {
		if reply, err := p.client.Do(p.t.Context(), args...).Result(); err != nil || !strings.Contains(fmt.Sprint(reply), want) {
			return fmt.Errorf("%v gives %v, %w; want %q", args, reply, err, want)
		}
		return nil
	})
}

func (p *redisProcess) send(signal syscall.Signal) {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(signal))
}

// watchedPair is a master and its replica under one Sentinel, which takes no stall for a death.
func (s *redisSetup) watchedPair() (master, replica, sentinel *redisProcess) {
	s.t.Helper()
	master = s.server("")
	replica = s.server(fmt.Sprintf("replicaof 127.0.0.1 %d\n", master.addr.Port()))
	replica.awaitReply("master_link_status:up", "INFO", "replication")
	sentinel = s.start(documentedUser(s.t, "xrsbc-sentinel")+fmt.Sprintf(`sentinel monitor voice 127.0.0.1 %d 1
sentinel down-after-milliseconds voice %d
`, master.addr.Port(), patience.Milliseconds()), "--sentinel")
	// After a stall of its own, it would do nothing until it had gone half a minute without one.
	sentinel.do("SENTINEL", "DEBUG", "tilt-trigger", patience.Milliseconds())
	sentinel.awaitReply("master-link-status:ok", "SENTINEL", "REPLICAS", "voice")
	return master, replica, sentinel
}

// failOver has a Sentinel promote the replica. It declines, or gives up, while it has no fresh word of it.
func (p *redisProcess) failOver(replica *redisProcess) {
	p.t.Helper()
	p.await(func() error {
		master, err := p.client.Do(p.t.Context(), "SENTINEL", "GET-MASTER-ADDR-BY-NAME", "voice").StringSlice()
		if err != nil || strings.Join(master, ":") == replica.addr.String() {
			return err
		}
		return errors.Join(fmt.Errorf("the master is still %s", master), p.client.Do(p.t.Context(), "SENTINEL", "FAILOVER", "voice").Err())
	})
}

// cluster is two masters, of which the first has every slot.
func (s *redisSetup) cluster() (first, second *redisProcess) {
	s.t.Helper()
	node := func() (*redisProcess, uint16) {
		bus := loopback.freeAddr(s.t).Port()
		return s.server(fmt.Sprintf("cluster-enabled yes\ntls-cluster yes\ncluster-port %d\n", bus)), bus
	}
	first, _ = node()
	second, bus := node()
	first.do("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
	first.do("CLUSTER", "MEET", "127.0.0.1", second.addr.Port(), bus)
	first.awaitReply("cluster_state:ok", "CLUSTER", "INFO")
	second.awaitReply("cluster_state:ok", "CLUSTER", "INFO")
	first.awaitReply(second.clusterID(), "CLUSTER", "NODES")
	return first, second
}

func (p *redisProcess) clusterID() string {
	p.t.Helper()
	id, err := p.client.Do(p.t.Context(), "CLUSTER", "MYID").Text()
	must(p.t, err)
	return id
}

func plainClient(t *testing.T, server *testenv.Redis) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: server.Addr, ReadTimeout: patience})
	t.Cleanup(func() { client.Close() })
	return client
}
