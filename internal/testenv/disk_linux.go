package testenv

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// ownMounts marks a test process that has a mount namespace to itself.
const ownMounts = "XRSBC_TEST_OWN_MOUNTS"

// OnSmallDisk calls f with an empty file system of so many bytes. The test runs again
// for that, in a process whose mounts no other sees, so it should do nothing else.
func OnSmallDisk(t *testing.T, bytes int, f func(dir string)) {
	t.Helper()
	Root(t)
	if os.Getenv(ownMounts) == "" {
		pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run", pattern)
		cmd.Env, cmd.SysProcAttr = append(os.Environ(), ownMounts+"=1"), &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
		switch out, err := cmd.CombinedOutput(); {
		case errors.Is(err, syscall.EPERM):
			Missing(t, "the right to make a mount namespace")
		case err != nil || !strings.Contains(string(out), "--- PASS: "+t.Name()):
			t.Fatalf("%v:\n%s", err, out)
		}
		return
	}
	dir := t.TempDir()
	check(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%d,mode=0700", bytes)))
	t.Cleanup(func() { check(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	f(dir)
}

// FillDisk gives all the free space of a small disk to a file, and returns a function that removes it.
func FillDisk(tb testing.TB, dir string) (free func()) {
	tb.Helper()
	path := filepath.Join(dir, "filler")
	file, err := os.OpenFile(path, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	check(tb, err)
	defer file.Close()
	for block := make([]byte, 1<<20); err == nil; {
		_, err = file.Write(block)
	}
	if !errors.Is(err, syscall.ENOSPC) {
		tb.Fatal(err)
	}
	return func() { check(tb, os.Remove(path)) }
}
