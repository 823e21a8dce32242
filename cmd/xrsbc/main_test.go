package main

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// result is what one command line did.
type result struct {
	status         int
	stdout, stderr string
}

func invoke(ctx context.Context, args ...string) result {
	var stdout, stderr strings.Builder
	status := run(ctx, args, &stdout, &stderr)
	return result{status, stdout.String(), stderr.String()}
}

// expect checks the status, and that each stream holds its text or else is empty.
func (r result) expect(t *testing.T, status int, stdout, stderr string) {
	t.Helper()
	holds := func(got, want string) bool { return strings.Contains(got, want) && (want != "" || got == "") }
	if r.status != status || !holds(r.stdout, stdout) || !holds(r.stderr, stderr) {
		t.Errorf("got %+v\nwant %+v", r, result{status, stdout, stderr})
	}
}

func configFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "sbc.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestWrongUsage(t *testing.T) {
	for line, want := range map[string]string{
		"serv":                         "Did you mean this?\n\tserve",
		"serve":                        "--next-hop HOST:PORT or --config FILE",
		"serve --nexthop x":            "Run 'xrsbc serve --help'",
		"serve --next-hop :":           "--next-hop: not a next hop",
		"serve --config absent.yaml":   "absent.yaml: cannot read",
		"check":                        "--config FILE",
		"calls extra":                  "unknown command",
		"calls show":                   "accepts 1 arg",
		"calls --limit -1":             "invalid argument",
		"calls --redis x":              "--redis: not a Redis URL",
		"calls --redis x --data-dir y": "[data-dir redis]",
	} {
		invoke(t.Context(), strings.Fields(line)...).expect(t, exitUsage, "", want)
	}
}

func TestVersionAndHelp(t *testing.T) {
	invoke(t.Context(), "version").expect(t, exitDone, "xrsbc ", "")
	invoke(t.Context(), "serve", "--help").expect(t, exitDone, "Examples:", "")
}

func TestCheck(t *testing.T) {
	invoke(t.Context(), "check", "--config", "../../configs/minimal.yaml").expect(t, exitDone, `is valid.
  listen   udp://127.0.0.1:5060 (b2bua)
  trunk    access: from 127.0.0.0/8; to nowhere; media on 127.0.0.1
  trunk    core: from nowhere; to udp://127.0.0.1:5080; media on 127.0.0.1
  route    access to core, for any number
`, "")
	invoke(t.Context(), "check", "-c", configFile(t, "ng: {listen: 127.0.0.1:2223}")).expect(t, exitDone, "is valid", "set media.address")
	invoke(t.Context(), "check", "-c", configFile(t, "\nnod: a")).expect(t, exitUsage, "", `sbc.yaml:2: nod: unknown key; did you mean "node"?`)
}

func TestCallsFindsWhatServeWroteWithNoFlags(t *testing.T) {
	t.Setenv("XDG_STATE_HOME", "")
	t.Setenv("HOME", t.TempDir())
	invoke(t.Context(), "calls").expect(t, exitFailed, "", "'xrsbc serve' has not run there")

	hop, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer hop.Close()
	stopped, stop := context.WithCancel(t.Context())
	stop()
	invoke(stopped, "serve", "--next-hop", hop.LocalAddr().String(), "--listen", "127.0.0.1:0", "--http", "").
		expect(t, exitDone, "", "service=sip address=udp://127.0.0.1:")

	t.Chdir(t.TempDir())
	invoke(t.Context(), "calls").expect(t, exitDone, "", "No records yet")
}
