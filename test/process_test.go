//go:build linux

package test

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// shownOutput is how much of a program's output a failed test shows.
const shownOutput = 6000

// A process is a program that runs until it exits or its test ends.
type process struct {
	t      *testing.T
	name   string
	cmd    *exec.Cmd
	stdin  io.Writer
	exited chan struct{}
	output testenv.Log // standard output and standard error
}

func start(t *testing.T, name string, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, name: name, cmd: cmd, exited: make(chan struct{})}
	var err error
	p.stdin, err = cmd.StdinPipe()
	must(t, err)
	cmd.Stdout, cmd.Stderr = &p.output, &p.output
	must(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // wait reports the status
		close(p.exited)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Kill() // fails only if it has exited
		<-p.exited
		if out := p.said(); t.Failed() && out != "" {
			t.Logf("%s said:\n%s", name, out[max(0, len(out)-shownOutput):])
		}
	})
	return p
}

func (p *process) said() string { return p.output.String() }

// enter types a line.
func (p *process) enter(line string) {
	p.t.Helper()
	_, err := io.WriteString(p.stdin, line+"\n")
	must(p.t, err)
}

// await is eventually, but fails at once if the program exits first.
func (p *process) await(check func() error) {
	p.t.Helper()
	eventually(p.t, func() error {
		select {
		case <-p.exited:
			if err := check(); err != nil {
				p.t.Fatalf("%s ended (%v): %v", p.name, p.cmd.ProcessState, err)
			}
			return nil
		default:
			return check()
		}
	})
}

// expect waits for output that matches pattern, and returns the submatches.
func (p *process) expect(pattern string) (match []string) {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	p.await(func() error {
		if match = re.FindStringSubmatch(p.said()); match == nil {
			return fmt.Errorf("%s has not said %q", p.name, pattern)
		}
		return nil
	})
	return match
}

// awaitBound waits until the program's host has a socket on the port of addr.
func (p *process) awaitBound(transport string, addr netip.AddrPort) {
	p.t.Helper()
	p.await(func() error {
		table := fmt.Sprintf("/proc/%d/net/%s", p.cmd.Process.Pid, transport)
		v4, err := os.ReadFile(table)
		v6, _ := os.ReadFile(table + "6") // absent without IPv6
		bound := slices.ContainsFunc(strings.Split(string(v4)+string(v6), "\n"), func(row string) bool {
			columns := strings.Fields(row)
			return len(columns) > 1 && strings.HasSuffix(columns[1], fmt.Sprintf(":%04X", addr.Port()))
		})
		if !bound {
			return errors.Join(fmt.Errorf("%s is not listening on %s", p.name, addr), err)
		}
		return nil
	})
}

// succeed waits for the program to exit with status 0.
func (p *process) succeed() {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		p.t.Fatalf("%s did not exit", p.name)
	}
	if state := p.cmd.ProcessState; !state.Success() {
		p.t.Fatalf("%s ended with %v", p.name, state)
	}
}

// stop asks the program to exit, and checks that it does so cleanly.
func (p *process) stop() {
	p.t.Helper()
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // fails only if it has exited
	p.succeed()
}
