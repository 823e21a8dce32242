//go:build linux

package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// cpuTime is how long the relay's CPU was busy during a stretch of time.
type cpuTime struct{ wall, busy time.Duration }

func (c cpuTime) percent() float64 { return 100 * c.busy.Seconds() / c.wall.Seconds() }

// watchCPU returns a function that tells what the relay's CPU has done since.
func (t *trial) watchCPU() func() cpuTime {
	start, idle := time.Now(), t.idle.Load()
	return func() cpuTime {
		wall := time.Since(start)
		return cpuTime{wall, wall - time.Duration(t.idle.Load()-idle)}
	}
}

// otherWork returns how busy the relay's CPU is at rest, in per cent.
func (t *trial) otherWork() float64 {
	since := t.watchCPU()
	check(sleep(t.ctx, 300*time.Millisecond))
	return since().percent()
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
