//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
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

// A trial is one run of one contender, with hosts, programs and files of its own.
type trial struct {
	*lab
	ctx         context.Context // ends with the trial
	name        string
	folder      string
	processes   []*process
	layout      layout
	relay, load *host
	idle        *atomic.Int64 // the relay CPU's idle time
}

type process struct {
	cmd  *exec.Cmd
	name string
	log  string          // the file of its output
	life context.Context // ends when it exits
}

func (t *trial) run(ctx context.Context, layout layout, c contender) (s sample) {
	ctx, cancel := context.WithTimeout(ctx, t.window()+runSlack)
	defer cancel()
	t.ctx, t.layout, t.folder = ctx, layout, must(os.MkdirTemp(t.dir, "run-"))
	defer os.RemoveAll(t.folder)
	t.connect()
	defer t.relay.close()
	defer t.load.close()
	err := attempt(func() {
		t.idle = t.startIdler(t.relay.cpu)
		if layout == twoCPUs {
			t.startIdler(t.load.cpu)
		}
		other := t.otherWork()
		s = c.run(t)
		s[background] = other
	})
	for _, p := range slices.Backward(t.processes) {
		p.stop()
		if said := p.said(); err != nil && said != "" {
			err = fmt.Errorf("%w\n-- %s said:\n%s", err, p.name, said[max(0, len(said)-shownLog):])
		}
	}
	if err != nil {
		failf("%s: %w", c.name, err)
	}
	return s
}

// write makes a file in the folder where the trial's programs run.
func (t *trial) write(name, text string) {
	check(os.WriteFile(filepath.Join(t.folder, name), []byte(text), 0o600))
}

// start runs a program in a host's namespace and on its CPU, until the trial ends.
func (t *trial) start(h *host, program string, args ...string) *process {
	return t.launch(h, filepath.Base(program), t.command(h.cpus, program, args...))
}

// command gives a program a session of its own, as a service has, and ordinary priority, whatever ours is.
func (t *trial) command(cpus, program string, args ...string) *exec.Cmd {
	must(exec.LookPath(program))
	cmd := exec.Command("chrt", append([]string{"--other", "0", "taskset", "--cpu-list", cpus, program}, args...)...)
	cmd.Dir, cmd.SysProcAttr = t.folder, &syscall.SysProcAttr{Setsid: true, Pdeathsig: syscall.SIGTERM}
	return cmd
}

func (t *trial) launch(h *host, name string, cmd *exec.Cmd) *process {
	log := must(os.CreateTemp(t.folder, "log-"))
	defer log.Close()
	cmd.Stdout, cmd.Stderr = log, log
	check(h.do(cmd.Start))
	life, exit := context.WithCancelCause(context.Background())
	go func() { exit(cmd.Wait()) }()
	p := &process{cmd: cmd, name: name, log: log.Name(), life: life}
	t.processes = append(t.processes, p)
	return p
}

// serve is start for a server, and waits until it has bound a port of "udp" or "tcp".
func (t *trial) serve(h *host, transport string, port int, program string, args ...string) *process {
	p := t.start(h, program, args...)
	bound := fmt.Sprintf(":%04X 00000000:0000 ", port)
	await(t.ctx, func() error {
		table, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/%s", p.cmd.Process.Pid, transport))
		if err == nil && strings.Contains(string(table), bound) {
			return nil
		}
		if !p.running() {
			failf("%s ended with %v", p.name, p.cmd.ProcessState)
		}
		return fmt.Errorf("%s is not listening on port %d", p.name, port)
	})
	return p
}

// startProfile samples all that the relay's CPU does, in the kernel too, if a profile is wanted.
func (t *trial) startProfile() (stop func()) {
	if t.profile == "" {
		return func() {}
	}
	return t.start(t.elsewhere(), "perf", "record", "--event=cpu-clock", "--freq=1999", "-g", "--no-buildid-cache",
		"--cpu="+strconv.Itoa(t.relayCPU), "--output="+filepath.Join(t.profile, t.name+".data")).stop
}

func (p *process) running() bool { return p.life.Err() == nil }

func (p *process) said() string {
	text, _ := os.ReadFile(p.log) // It is ours, and an empty text fails whatever looks into it.
	return string(text)
}

// wait waits for the program to exit with status 0.
func (p *process) wait(ctx context.Context) {
	select {
	case <-ctx.Done():
		check(context.Cause(ctx))
	case <-p.life.Done():
	}
	if !p.cmd.ProcessState.Success() {
		failf("%s ended with %v", p.name, p.cmd.ProcessState)
	}
}

// stop ends the program and its children. A signal fails only if they have gone already.
func (p *process) stop() {
	if !p.running() {
		return
	}
	_ = p.cmd.Process.Signal(os.Interrupt)
	defer time.AfterFunc(stopTime, func() { _ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL) }).Stop()
	<-p.life.Done()
}

// await polls until there is no complaint, or fails with the last. What waiting
// will not mend is a failure, and no complaint.
func await(ctx context.Context, complaint func() error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for err := complaint(); err != nil; err = complaint() {
		if sleep(ctx, 100*time.Millisecond) != nil {
			check(err)
		}
	}
}
