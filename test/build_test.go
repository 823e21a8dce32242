//go:build linux

package test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
)

// A build is the path of an xrsbc executable.
type build string

// checked has the race detector if the tests have it. released never does, and so takes a
// fraction of the processor time: it is for calls in bulk, and for the short commands.
var checked, released build

func buildAll(dir string) (err error) {
	released, err = compile(filepath.Join(dir, "released"), "CGO_ENABLED=0")
	checked = released
	if info, ok := debug.ReadBuildInfo(); err == nil && ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		checked, err = compile(filepath.Join(dir, "checked"), "CGO_ENABLED=1", "-race")
	}
	return err
}

func compile(dir, cgo string, flags ...string) (build, error) {
	path := filepath.Join(dir, "xrsbc")
	// Linking is quicker without the information for debuggers (-w).
	cmd := exec.Command("go", slices.Concat([]string{"build", "-buildvcs=false", "-ldflags=-w", "-o", path}, flags, []string{"../cmd/xrsbc"})...)
	cmd.Env = append(os.Environ(), cgo)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building xrsbc: %w\n%s", err, out)
	}
	return build(path), nil
}

// command prepares the executable to run on a host.
func (b build) command(h host, args ...string) *exec.Cmd {
	dependOnSource()
	cmd := h.command(string(b), args...)
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	return cmd
}

// dependOnSource lists the source folders, which tells go test that a cached
// result is stale once a file in them changes.
var dependOnSource = sync.OnceFunc(func() {
	_ = filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != ".." && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return err
	})
})

// run runs an xrsbc command to its end.
func run(t *testing.T, args ...string) (stdout, stderr string, status int) {
	t.Helper()
	var out, errOut bytes.Buffer
	cmd := released.command(loopback, args...)
	cmd.Stdout, cmd.Stderr = &out, &errOut
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return out.String(), errOut.String(), cmd.ProcessState.ExitCode()
}

// output runs an xrsbc command that must succeed.
func output(t *testing.T, args ...string) string {
	t.Helper()
	stdout, stderr, status := run(t, args...)
	if status != 0 {
		t.Fatalf("xrsbc %q exited %d: %s", args, status, stderr)
	}
	return stdout
}
