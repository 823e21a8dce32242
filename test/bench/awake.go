//go:build linux

package main

import (
	"os"
	"os/exec"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// idlerVariable, in its environment, makes this program an idler.
	idlerVariable = "XRSBC_BENCH_IDLER"
	// interruption is several times what reading the clock takes, and less than any interrupt.
	interruption = 300 * time.Nanosecond
)

// keepAwake gives a host an idler: a process that spins on its CPU whenever nothing else
// wants it, and dies with this one. A virtual CPU that halts may wait milliseconds to run
// again, and that would drown what is measured.
func (h *host) keepAwake() {
	shared := os.NewFile(uintptr(must(unix.MemfdCreate("idle", unix.MFD_CLOEXEC))), "idle")
	defer shared.Close()
	h.idle = mapCounter(shared)
	cmd := exec.Command("chrt", "--idle", "0", "taskset", "--cpu-list", strconv.Itoa(h.cpu), must(os.Executable()))
	cmd.Env, cmd.Stdin = append(os.Environ(), idlerVariable+"=1", "GODEBUG=asyncpreemptoff=1"), shared
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	check(h.do(cmd.Start))
}

// spin is the idler's own work. It times itself, because the kernel would book interrupts to it.
func spin() {
	idle := mapCounter(os.Stdin)
	for start, last := time.Now(), time.Duration(0); ; {
		now := time.Since(start)
		if step := now - last; step < interruption {
			idle.Add(int64(step))
		}
		last = now
	}
}

func mapCounter(file *os.File) *atomic.Int64 {
	const size = 8
	check(file.Truncate(size))
	memory := must(unix.Mmap(int(file.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED))
	return (*atomic.Int64)(unsafe.Pointer(&memory[0]))
}
