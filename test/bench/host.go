//go:build linux

package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A host is a network namespace and a CPU. The namespace has no name and only a thread
// to hold it, so the kernel removes it however the benchmark ends.
type host struct {
	cpu       int
	cpus      string // those of its programs, as taskset lists them
	namespace string // its path in /proc
	work      chan func()
}

func newHost(cpu int) *host {
	h := &host{cpu: cpu, cpus: strconv.Itoa(cpu), work: make(chan func())}
	go func() {
		runtime.LockOSThread() // for good, as the thread holds the namespace
		for f := range h.work {
			f()
		}
	}()
	err := h.do(func() error {
		h.namespace = fmt.Sprintf("/proc/%d/task/%d/ns/net", os.Getpid(), unix.Gettid())
		return unix.Unshare(unix.CLONE_NEWNET)
	})
	if err != nil {
		failf("making a network namespace: %w", err)
	}
	return h
}

func (h *host) close() { close(h.work) }

// do calls f inside the namespace. The sockets and processes that it makes stay there.
func (h *host) do(f func() error) error {
	done := make(chan error)
	h.work <- func() { done <- f() }
	return <-done
}

// shell runs a script, which may mount what it likes: no other process will see it.
func (h *host) shell(ctx context.Context, script string) {
	var out strings.Builder
	cmd := exec.CommandContext(ctx, "unshare", "--mount", "sh", "-ec", script)
	cmd.Stdout, cmd.Stderr = &out, &out
	if err := h.do(cmd.Run); err != nil {
		failf("setting up the network: %w: %s", err, &out)
	}
}

func (h *host) dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = h.do(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}
