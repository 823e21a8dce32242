//go:build linux

package test

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestWrongConfiguration(t *testing.T) {
	t.Parallel()
	path := writeFile(t, t.TempDir(), "xrsbc.yaml", "node: sbc-1\nmedia:\n  forwardr: auto\n")
	for _, command := range []string{"check", "serve"} {
		stdout, stderr, status := run(t, command, "--config", path)
		if status != 2 || stdout != "" {
			t.Errorf("%s exited %d and printed %q, want 2 and nothing", command, status, stdout)
		}
		for what, text := range map[string]string{"line": path + ":3", "key": "media.forwardr", "remedy": "forwarder"} {
			if !strings.Contains(stderr, text) {
				t.Errorf("%s does not give the %s, %q: %s", command, what, text, stderr)
			}
		}
	}
}

// startDemo gives the demo a folder of its own for temporary files, which it must leave empty.
func (b build) startDemo(t *testing.T, args ...string) *process {
	t.Helper()
	temp := t.TempDir()
	t.Cleanup(func() {
		if left, err := os.ReadDir(temp); err != nil || len(left) > 0 {
			t.Errorf("the demo left %v behind (%v)", left, err)
		}
	})
	cmd := b.command(loopback, append([]string{"demo"}, args...)...)
	cmd.Env = append(cmd.Env, "TMPDIR="+temp)
	return start(t, "the demo", cmd)
}

func TestDemo(t *testing.T) {
	t.Parallel()
	demo := checked.startDemo(t)
	demo.succeed()
	calls := regexp.MustCompile(`(?m)^\d\. `).Split(demo.said(), -1)[1:]
	want := []string{
		`caller's audio: 0 of 350 lost`,
		`caller's audio: [1-9]\d of 3\d\d lost`,
		`callee's audio: 0 of 350 lost, [1-9]\d* late`,
		`caller gets rcvr-rtt stat-summary voip-metrics.*\n *callee gets no XR(?s:.*)receiver's XR: 0% lost`,
		`caller gets voip-metrics: ([5-9]|1[01])% lost(?s:.*)caller's audio: 0 of 350 lost.* [1-9]\d lost after the SBC`,
	}
	verdicts := []string{
		`A good call`, `lost.* from the caller to the SBC`, `(unevenly|too late).* from the callee to the SBC`,
		`A good call`, `lost.* from the SBC to the callee`,
	}
	if len(calls) != len(want) {
		t.Fatalf("the demo showed %d calls, want %d", len(calls), len(want))
	}
	for i, call := range calls {
		// A stall of over 100 ms is real jitter, which the call's own figures then show.
		allowed := verdicts[i]
		if i != 2 && regexp.MustCompile(`, ([5-9]|\d\d+) late`).MatchString(call) {
			allowed += `|unevenly|too late`
		}
		_, verdict, _ := strings.Cut(strings.Join(strings.Fields(call), " "), "Verdict")
		if !regexp.MustCompile(`^ MOS \S+ .{0,60}(` + allowed + `)`).MatchString(verdict) {
			t.Errorf("call %d has the verdict%s", i+1, verdict)
		}
		for _, pattern := range []string{`Negotiated +caller asks for .*voip-metrics`, `Verdict +MOS \d\.\d\d`, want[i]} {
			if !regexp.MustCompile(pattern).MatchString(call) {
				t.Errorf("call %d does not match %q", i+1, pattern)
			}
		}
	}
}
