// Package testenv gives tests the real programs and privileges that they need.
//
// A test that lacks one is skipped with the reason, unless XRSBC_REQUIRE_PEERS
// is set, as it is in CI: then the test fails.
package testenv

import (
	"os"
	"os/exec"
	"testing"
)

// Program returns the path of a real peer, such as "sipp" or "tshark".
func Program(tb testing.TB, name string) string {
	tb.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(tb, name+" on the PATH")
	}
	return path
}

// Root stops the test unless it runs as root.
func Root(tb testing.TB) {
	tb.Helper()
	if os.Geteuid() != 0 {
		Missing(tb, "root")
	}
}

// Missing stops the test for want of something that the machine lacks.
func Missing(tb testing.TB, what string) {
	tb.Helper()
	if os.Getenv("XRSBC_REQUIRE_PEERS") != "" {
		tb.Fatalf("needs %s", what)
	}
	tb.Skipf("needs %s", what)
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}
