package testenv

import (
	"bufio"
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Redis is a real redis-server on loopback that lasts as long as its test.
type Redis struct {
	// Addr is the server's host:port, which stays the same across restarts.
	Addr string

	tb     testing.TB
	argv   []string
	cmd    *exec.Cmd
	exited chan struct{}
}

// StartRedis starts a server on a free port. Args are extra redis-server
// arguments, such as "--requirepass", "secret".
func StartRedis(tb testing.TB, args ...string) *Redis {
	tb.Helper()
	// With a save point, Redis writes its data as it stops and loads it again.
	return startRedis(tb, []string{"--save", "3600 1"}, args)
}

// StartSentinel starts a Sentinel with these lines of configuration.
func StartSentinel(tb testing.TB, config string) *Redis {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "sentinel.conf")
	check(tb, os.WriteFile(path, []byte(config), 0o600))
	return startRedis(tb, []string{path, "--sentinel"}, nil)
}

func startRedis(tb testing.TB, first, last []string) *Redis {
	tb.Helper()
	program := Program(tb, "redis-server")
	r := &Redis{Addr: onLoopback(FreePort(tb)), tb: tb}
	host, port, _ := strings.Cut(r.Addr, ":")
	r.argv = slices.Concat([]string{program}, first, []string{"--bind", host, "--port", port, "--dir", tb.TempDir()}, last)
	tb.Cleanup(r.Stop)
	r.Start()
	return r
}

// URL is the address in the form that the configuration takes.
func (r *Redis) URL() string { return "redis://" + r.Addr + "/0" }

// Start runs a stopped server again, with the data that it had, and waits until it answers.
func (r *Redis) Start() {
	r.tb.Helper()
	var output bytes.Buffer
	cmd, exited := exec.Command(r.argv[0], r.argv[1:]...), make(chan struct{})
	cmd.Stdout, cmd.Stderr = &output, &output
	check(r.tb, cmd.Start())
	r.cmd, r.exited = cmd, exited
	go func() {
		_ = cmd.Wait() // An early exit is reported below, with the server's own words.
		close(exited)
	}()

	Eventually(r.tb, "redis-server to answer on "+r.Addr, func() bool {
		select {
		case <-exited:
			r.tb.Fatalf("redis-server exited:\n%s", &output)
		default:
		}
		return r.answers()
	})
}

// Stop shuts the server down cleanly, if it is running.
func (r *Redis) Stop() {
	if r.cmd == nil {
		return
	}
	_ = r.cmd.Process.Signal(syscall.SIGTERM) // It fails only if the server has already gone.
	<-r.exited
	r.cmd = nil
}

func (r *Redis) answers() bool {
	conn, err := net.Dial("tcp", r.Addr)
	if err != nil {
		return false
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second)) // If either fails, there is no reply.
	_, _ = conn.Write([]byte("PING\r\n"))
	reply, _ := bufio.NewReader(conn).ReadString('\n')
	return strings.HasPrefix(reply, "+PONG") || strings.HasPrefix(reply, "-NOAUTH")
}
