//go:build linux

package test

import (
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
)

const exampleDir = "../examples/sipgoproxy"

func TestASeparateModuleRunsTheExample(t *testing.T) {
	t.Parallel()
	checkExample(t, buildExample(t, exampleDir))
}

// The copy is that release's examples/sipgoproxy, and must never be edited.
func TestTheExampleOfAnEarlierReleaseStillBuildsAndRuns(t *testing.T) {
	t.Parallel()
	checkExample(t, buildExample(t, "testdata/sipgoproxy-9a0681a"))
}

// checkExample puts a call through a proxy that prints its records.
func checkExample(t *testing.T, example string) {
	t.Helper()
	ctx, callee := deadline(t), spareHost().agent(t)
	proxy := start(t, "the example", exec.Command(example, "-listen", spareHost().anyPort(), "-next", callee.Addr().String()))
	addr := netip.MustParseAddrPort(proxy.expect(`listening on (\S+)\n`)[1])

	const spoken = 10 // packets
	c := &conversation{callerMedia: loopback.media(t, asksForMetrics), calleeMedia: loopback.media(t, phone.MediaConfig{})}
	must(t, c.connect(ctx, line{loopback.agent(t), callee, addr}))
	must(t, c.talk(ctx, spoken))
	must(t, c.caller.HangUp(ctx))
	awaitVoIPMetrics(t, c.callerMedia)

	printed := decodeRecord(t, proxy.expect(`(?m)^\{.*\n`)[0])
	if printed.CallID != c.caller.ID || !slices.Contains(printed.Legs[0].XR.Injected, "voip-metrics") ||
		streamFrom(t, printed, record.Callee).Measured.PacketsReceived != spoken {
		t.Errorf("record: %s", asJSON(printed))
	}
}

// buildExample builds a copy of an example in a module of its own. That has
// this module's requirements, so it needs no network.
func buildExample(t *testing.T, source string) string {
	t.Helper()
	const module = "github.com/xrsbc/xrsbc"
	dependOnSource()
	root, err := filepath.Abs("..")
	must(t, err)
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS(source)))
	for _, name := range []string{"go.mod", "go.sum"} {
		text, err := os.ReadFile(filepath.Join(root, name))
		must(t, err)
		writeFile(t, dir, name, strings.Replace(string(text), "module "+module, "module example.com/proxy", 1))
	}
	for _, args := range [][]string{
		{"mod", "edit", "-require", module + "@v0.0.0", "-replace", module + "=" + root},
		{"build", "-buildvcs=false", "-o", "proxy"},
	} {
		cmd := exec.Command("go", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOPROXY=off", "GOWORK=off", "CGO_ENABLED=0")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("go %s: %v\n%s", args[0], err, out)
		}
	}
	return filepath.Join(dir, "proxy")
}

// awaitVoIPMetrics waits for a phone to be sent a VoIP metrics block about its own stream.
func awaitVoIPMetrics(t *testing.T, m *phone.Media) {
	t.Helper()
	_, err := m.Wait(deadline(t), func(r phone.Received) bool {
		return slices.ContainsFunc(phone.Blocks[*rtcp.VoIPMetricsReportBlock](r),
			func(b *rtcp.VoIPMetricsReportBlock) bool { return b.SSRC == m.SSRC() })
	})
	must(t, err)
}
