//go:build linux

package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// userTick is the unit of /proc/stat.
const userTick = 10 * time.Millisecond

// cpuTime is how long each CPU was busy during a stretch of time.
type cpuTime struct {
	wall, relay, load time.Duration
	// stolen is how long a hypervisor kept the relay's CPU waiting. Part of that passes for busy.
	stolen time.Duration
}

func (c cpuTime) percent(busy time.Duration) float64 { return 100 * busy.Seconds() / c.wall.Seconds() }

// addTo adds the CPUs' own figures to s, and returns it.
func (c cpuTime) addTo(s sample) sample {
	s[relayBusy], s[loadBusy], s[stolen] = c.percent(c.relay), c.percent(c.load), c.percent(c.stolen)
	return s
}

// watchCPUs returns a function that tells what the CPUs have done since. Busy is all
// that is not idle: the kernel times idleness exactly, but only samples the rest.
func (l *lab) watchCPUs() func() cpuTime {
	read := func() (relay, load restTime) {
		stat := string(must(os.ReadFile("/proc/stat")))
		return must(l.relay.rest(stat)), must(l.load.rest(stat))
	}
	relayBefore, loadBefore := read()
	start := time.Now()
	return func() cpuTime {
		relay, load := read()
		wall := time.Since(start)
		busy := func(before, after restTime) time.Duration { return max(0, wall-(after.idle-before.idle)) }
		return cpuTime{wall, busy(relayBefore, relay), busy(loadBefore, load), relay.stolen - relayBefore.stolen}
	}
}

// otherWork returns how busy the busier CPU is in a second of rest, in per cent.
func (l *lab) otherWork(ctx context.Context) float64 {
	since := l.watchCPUs()
	check(sleep(ctx, time.Second))
	cpu := since()
	return cpu.percent(max(cpu.relay, cpu.load))
}

// restTime is how long a CPU has not worked.
type restTime struct{ idle, stolen time.Duration }

// rest counts waiting for a disk as idle; see proc_stat(5).
func (h *host) rest(stat string) (restTime, error) {
	_, row, _ := strings.Cut(stat, fmt.Sprintf("\ncpu%d ", h.cpu))
	var other, idle, waiting, stolen int64
	if _, err := fmt.Sscan(row, &other, &other, &other, &idle, &waiting, &other, &other, &stolen); err != nil {
		return restTime{}, fmt.Errorf("reading CPU %d in /proc/stat: %w", h.cpu, err)
	}
	if h.idle != nil {
		return restTime{time.Duration(h.idle.Load()), time.Duration(stolen) * userTick}, nil
	}
	return restTime{time.Duration(idle+waiting) * userTick, time.Duration(stolen) * userTick}, nil
}

// memory returns the bytes of a line of the process's status: VmRSS now, or VmHWM at its peak.
func (p *process) memory(field string) (float64, error) {
	kibibytes, err := procValue(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid), field)
	return kibibytes * 1024, err
}

// heldMemory is memory with the process's eBPF maps, and without the pages of its
// program and libraries, which come in as they are first used whatever the number of calls.
func (p *process) heldMemory(field string) float64 {
	return must(p.memory(field)) - must(p.memory("RssFile")) + p.bpfMemory()
}

// bpfMemory returns the bytes of the process's eBPF maps, which its status leaves out.
func (p *process) bpfMemory() (total float64) {
	for _, file := range must(filepath.Glob(fmt.Sprintf("/proc/%d/fdinfo/*", p.cmd.Process.Pid))) {
		if size, err := procValue(file, "memlock"); err == nil {
			total += size
		}
	}
	return total
}

func procValue(file, field string) (value float64, err error) {
	text, readErr := os.ReadFile(file)
	_, rest, _ := strings.Cut(string(text), "\n"+field+":")
	if _, err := fmt.Sscan(rest, &value); err != nil {
		return 0, cmp.Or(readErr, fmt.Errorf("%s has no %s", file, field))
	}
	return value, nil
}
