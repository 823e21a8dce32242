//go:build linux

package main

import (
	"errors"
	"os"
	"strconv"
	"sync/atomic"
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

// startIdler starts a process that spins on a CPU whenever nothing else wants it, and returns
// for how many nanoseconds it has spun undisturbed. That is the CPU's idle time. It also keeps
// a virtual CPU from halting, after which it may wait milliseconds to run again.
func (t *trial) startIdler(cpu int) *atomic.Int64 {
	shared := os.NewFile(uintptr(must(unix.MemfdCreate("idle", unix.MFD_CLOEXEC))), "idle")
	defer shared.Close()
	idle := mapCounter(shared)
	cmd := t.command(strconv.Itoa(cpu), "chrt", "--idle", "0", must(os.Executable()))
	cmd.Env, cmd.Stdin = append(os.Environ(), idlerVariable+"=1", "GODEBUG=asyncpreemptoff=1"), shared
	t.launch(t.load, "idler", cmd)
	await(t.ctx, func() error {
		if idle.Load() == 0 {
			return errors.New("the idler has not run")
		}
		return nil
	})
	return idle
}

// spin is the idler's own work. It times itself, because the kernel would book interrupts to it.
func spin() {
	// Where the kernel shares a CPU out by session, priority counts only within one; see sched(7).
	if err := os.WriteFile("/proc/self/autogroup", []byte("19"), 0); !errors.Is(err, os.ErrNotExist) {
		check(err)
	}
	check(os.WriteFile("/proc/self/comm", []byte("idler"), 0)) // its name in a profile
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
