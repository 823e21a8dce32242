//go:build linux

// Package test tries the built binary from outside, against real peers.
package test

import (
	"context"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// patience bounds every wait. It outlasts a thousand lossy calls on a starved machine.
const patience = 4 * time.Minute

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "xrsbc-test-")
	if err == nil {
		defer os.RemoveAll(dir)
		err = buildAll(dir)
	}
	// These tests mostly wait, so more run at once than there may be cores. A flag still wins.
	if err := errors.Join(err, flag.Set("test.parallel", "6")); err != nil {
		panic(err)
	}
	m.Run()
}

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

func readText(t *testing.T, paths ...string) string {
	t.Helper()
	var all strings.Builder
	for _, path := range paths {
		text, err := os.ReadFile(path)
		must(t, err)
		all.Write(text)
	}
	return all.String()
}
