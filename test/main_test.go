//go:build linux

// Package test tries the built binary from outside, against real peers.
package test

import (
	"context"
	"errors"
	"flag"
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
	"time"
)

// patience bounds every wait. It outlasts a SIP transaction on a loaded machine.
const patience = 90 * time.Second

var builtBinary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "xrsbc-test-")
	if err == nil {
		defer os.RemoveAll(dir)
		builtBinary = filepath.Join(dir, "xrsbc")
		err = build(builtBinary)
	}
	// These tests mostly wait, so more run at once than there may be cores. A flag still wins.
	if err := errors.Join(err, flag.Set("test.parallel", "4")); err != nil {
		panic(err)
	}
	m.Run()
}

// build makes the binary as it is released, or with the race detector if the tests have it.
func build(path string) error {
	args, cgo := []string{"build", "-buildvcs=false", "-o", path}, "0"
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args, cgo = append(args, "-race"), "1"
	}
	cmd := exec.Command("go", append(args, "../cmd/xrsbc")...)
	cmd.Env = append(os.Environ(), "CGO_ENABLED="+cgo)
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building xrsbc: %w\n%s", err, out)
	}
	return nil
}

// executable returns the path of xrsbc. It first lists the source folders, which
// tells go test that a cached result is stale once a file in them changes.
var executable = sync.OnceValue(func() string {
	_ = filepath.WalkDir("..", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && path != ".." && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return err
	})
	return builtBinary
})

func deadline(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// eventually polls until check passes, and otherwise fails with its last complaint.
func eventually(t *testing.T, check func() error) {
	t.Helper()
	giveUp := time.Now().Add(patience)
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(giveUp) {
			t.Fatalf("gave up waiting: %v", err)
		}
		time.Sleep(pause)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeFile(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}
