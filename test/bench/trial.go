//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	// patience bounds the wait for a program to start, or to catch up with its work.
	patience = time.Minute
	// stopTime is how long a program has to exit before it is killed.
	stopTime = 10 * time.Second
	// shownLog is how much of each program's output is shown when a run fails.
	shownLog = 1500
)

// A trial is one run of one contender, with programs and files of its own.
type trial struct {
	*lab
	name      string
	folder    string
	processes []*process
}

type process struct {
	cmd    *exec.Cmd
	name   string
	log    string // the file of its output
	exited chan struct{}
}

func (t *trial) run(ctx context.Context, c contender) (s sample, err error) {
	if t.folder, err = os.MkdirTemp(t.dir, "run-"); err != nil {
		return nil, err
	}
	defer os.RemoveAll(t.folder)
	other, err := t.otherWork(ctx)
	if err != nil {
		return nil, err
	}
	if s, err = c.run(ctx, t); err == nil && t.awake {
		s[idlerLoss] = other
	} else if err == nil {
		s[background] = other
	}
	for _, p := range slices.Backward(t.processes) {
		p.stop()
		if said := p.said(); err != nil && said != "" {
			err = fmt.Errorf("%w\n-- %s said:\n%s", err, p.name, said[max(0, len(said)-shownLog):])
		}
	}
	return s, err
}

// write makes a file in the folder where the trial's programs run.
func (t *trial) write(name, text string) error {
	return os.WriteFile(filepath.Join(t.folder, name), []byte(text), 0o600)
}

// start runs a program in a host's namespace and on its CPU, until the trial ends.
func (t *trial) start(h *host, program string, args ...string) (*process, error) {
	if _, err := exec.LookPath(program); err != nil {
		return nil, err
	}
	log, err := os.CreateTemp(t.folder, "log-")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.Command("taskset", append([]string{"--cpu-list", strconv.Itoa(h.cpu), program}, args...)...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = t.folder, log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	if err := h.do(cmd.Start); err != nil {
		return nil, err
	}
	p := &process{cmd: cmd, name: filepath.Base(program), log: log.Name(), exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // wait reports the status
		close(p.exited)
	}()
	t.processes = append(t.processes, p)
	return p, nil
}

// serve is start for a server, and waits until it has bound a port of "udp" or "tcp".
func (t *trial) serve(ctx context.Context, h *host, transport string, port int, program string, args ...string) (*process, error) {
	p, err := t.start(h, program, args...)
	if err != nil {
		return nil, err
	}
	bound := fmt.Sprintf(":%04X 00000000:0000 ", port)
	return p, await(ctx, func() error {
		table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/%s", p.cmd.Process.Pid, transport))
		if err == nil && strings.Contains(string(table), bound) {
			return nil
		}
		if !p.running() {
			return finalError{fmt.Errorf("%s ended with %v", p.name, p.cmd.ProcessState)}
		}
		return fmt.Errorf("%s is not listening on port %d", p.name, port)
	})
}

// startProfile samples all that the relay's CPU does, in the kernel too, if a profile is wanted.
func (t *trial) startProfile() (stop func(), err error) {
	if t.profile == "" {
		return func() {}, nil
	}
	p, err := t.start(t.load, "perf", "record", "--event=cpu-clock", "--freq=1999", "-g", "--no-buildid-cache",
		"--cpu="+strconv.Itoa(t.relayCPU), "--output="+filepath.Join(t.profile, t.name+".data"))
	if err != nil {
		return nil, err
	}
	return p.stop, nil
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

func (p *process) said() string {
	text, _ := os.ReadFile(p.log) // It is ours, and an empty text fails whatever looks into it.
	return string(text)
}

// wait waits for the program to exit with status 0.
func (p *process) wait(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-p.exited:
	}
	if !p.cmd.ProcessState.Success() {
		return fmt.Errorf("%s ended with %v", p.name, p.cmd.ProcessState)
	}
	return nil
}

// stop ends the program and its children. A signal fails only if they have gone already.
func (p *process) stop() {
	if !p.running() {
		return
	}
	_ = p.cmd.Process.Signal(os.Interrupt)
	select {
	case <-p.exited:
	case <-time.After(stopTime):
		_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL)
		<-p.exited
	}
}

// finalError is an error that waiting will not mend.
type finalError struct{ error }

// await polls until check passes, and otherwise returns its last complaint.
func await(ctx context.Context, check func() error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		err := check()
		if err == nil || errors.As(err, new(finalError)) || sleep(ctx, 100*time.Millisecond) != nil {
			return err
		}
	}
}
