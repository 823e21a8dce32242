//go:build linux

package test

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
)

const (
	alertRules = "../configs/prometheus-alerts.yml"
	dashboard  = "../configs/grafana-dashboard.json"
	eventsPage = "../docs/redis-format.md"
)

func promtool(t *testing.T, stdin string, args ...string) {
	t.Helper()
	cmd := loopback.command(testenv.Program(t, "promtool"), args...)
	cmd.Stdin = strings.NewReader(stdin)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", args, err, out)
	}
}

func TestPromtoolAcceptsTheRulesAndTheDashboard(t *testing.T) {
	t.Parallel()
	var board struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	must(t, json.Unmarshal([]byte(readText(t, dashboard)), &board))
	queries := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range board.Panels {
		for j, target := range panel.Targets {
			queries += fmt.Sprintf("  - {record: panel_%d_%d, expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "5m"))
		}
	}
	promtool(t, "", "check", "rules", alertRules, writeFile(t, t.TempDir(), "dashboard.yml", queries))
	promtool(t, "", "test", "rules", "testdata/alerts-test.yml")
}

var (
	// mention is a metric's name, with the labels or the selector that follow it.
	mention = regexp.MustCompile(`(xrsbc_\w+)(?:\{([^}]*)\})?`)
	// selector is a label, with the values that a query asks of it.
	selector = regexp.MustCompile(`(\w+)(?:[=!~]+\\?"([^"\\]*)\\?")?`)
)

func TestEveryMetricThatIsNamedExists(t *testing.T) {
	t.Parallel()
	callee := spareHost().agent(t)
	s := checked.serveConfig(t, loopback, deepBuffer+fmt.Sprintf(`
sip: {listen: ["udp://%[4]s", "tcp://%[4]s"]}
ng: {listen: 127.0.0.1:0}
media: {forwarder: userspace}
trunks:
  access: {sources: [127.0.0.1], thresholds: {mos: 3}}
  core: {targets: [%[1]s], demote: {mos: 2}, limits: {calls_per_second: 0.001}}
  dead: {targets: ["tcp://%[3]s"]}
  provider: {targets: ["tcp://%[3]s"], register: true, auth: {username: a, password: b}}
routes: [{from: access, to: [core, dead]}, {from: access, to: dead, prefix: "9"}]
hep: {collector: %[2]s}
redis: {url: %[5]q}
ha: {group: pair, secret: of-sixteen-letters}
vq: {collector: %[2]s, receive: true}`, callee.Addr(), loopback.silentPeer(t), loopback.freeAddr(t), spareHost().anyPort(), testenv.StartRedis(t).URL()))
	caller := loopback.agent(t)
	lossyCall(t, line{caller, callee, s.sip}, "a=rtcp-xr:voip-metrics")
	for _, number := range []string{"9", "1"} { // A failure to send, and then a limit: neither has a series before it happens.
		if _, err := caller.Dial(deadline(t), s.sip, number, loopback.media(t, phone.MediaConfig{})); err == nil {
			t.Fatalf("the call to %s was answered", number)
		}
	}
	s.awaitMetric(`xrsbc_trunk_loss_ratio_sum{direction="inbound",trunk="access"}`, 0.05)
	s.awaitMetric(`xrsbc_trunk_verdicts_total{cause="loss",trunk="access"}`, 1)

	var page string
	s.await(func() (err error) {
		_, page = s.get("/metrics")
		for _, m := range mention.FindAllStringSubmatch(readText(t, alertRules, dashboard), -1) {
			err = errors.Join(err, checkMention(page, m[1], m[2]))
		}
		return err
	})
	promtool(t, page, "check", "metrics")

	checkDocumentedLabels(t, page)
}

// checkDocumentedLabels compares the labels of each metric that is served with those in the manual.
func checkDocumentedLabels(t *testing.T, page string) {
	t.Helper()
	documented := map[string][]string{}
	for _, m := range mention.FindAllStringSubmatch(readText(t, metricsPage), -1) {
		documented[m[1]] = slices.Sorted(slices.Values(firstGroups(selector, m[2])))
	}
	for _, name := range firstGroups(regexp.MustCompile(`# TYPE (xrsbc_\w+)`), page) {
		series := regexp.MustCompile(`(?m)^` + name + `(?:_count)?(?:\{(.*)\})? `).FindStringSubmatch(page)
		served := slices.Sorted(slices.Values(firstGroups(selector, series[1])))
		if labels, ok := documented[name]; !ok || !slices.Equal(labels, served) {
			t.Errorf("docs/metrics.md must list %s with the labels %q", name, served)
		}
	}
}

func checkMention(page, name, labels string) error {
	series := strings.Join(regexp.MustCompile(`(?m)^`+name+`(_count)?[{ ].*`).FindAllString(page, -1), "\n")
	if series == "" {
		return fmt.Errorf("/metrics has no %s", name)
	}
	for _, label := range selector.FindAllStringSubmatch(labels, -1) {
		values := label[2]
		if values == "" || values[0] == '$' {
			values = `[^"]+`
		}
		want := regexp.MustCompile(`[{,]` + label[1] + `="(` + values + `)"`)
		if label[1] != "instance" && !want.MatchString(series) { // Prometheus adds the instance.
			return fmt.Errorf("%s has no series with %s", name, label[0])
		}
	}
	return nil
}

func TestThresholdsRaiseEventsInRedisDuringACall(t *testing.T) {
	t.Parallel()
	ctx, server, callee := deadline(t), testenv.StartRedis(t), spareHost().agent(t)
	s := checked.serveConfig(t, loopback, fmt.Sprintf(`
sip: {listen: ["udp://%s"]}
media: {forwarder: userspace}
trunks:
  access: {sources: [127.0.0.1], thresholds: {loss_percent: 2}}
  core: {targets: [%s], thresholds: {one_way_audio: 1s}}
routes: [{from: access, to: core}]
redis: {url: %q}`, spareHost().anyPort(), callee.Addr(), server.URL()))
	client := plainClient(t, server)

	var events []map[string]any
	awaitEvents := func(want ...string) {
		t.Helper()
		s.await(func() error {
			var got []string
			events = nil
			for _, entry := range client.XRange(ctx, "xrsbc:{0}:events", "-", "+").Val() {
				var e map[string]any
				must(t, json.Unmarshal([]byte(entry.Values["event"].(string)), &e))
				events, got = append(events, e), append(got, fmt.Sprintf("%v %v %v %v", e["trunk"], e["direction"], e["metric"], e["state"]))
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				return fmt.Errorf("the events are %q, want %q", got, want)
			}
			return nil
		})
	}

	// The caller loses 20 packets at the start, and the callee sends nothing.
	var fault phone.Impairment
	for sequence := range uint16(20) {
		fault.Lose = append(fault.Lose, 5+sequence)
	}
	caller := loopback.media(t, phone.MediaConfig{Sending: fault})
	call, err := line{loopback.agent(t), callee, s.sip}.connect(ctx, caller, loopback.media(t, phone.MediaConfig{}))
	must(t, err)
	keepSending(t, caller)
	const loss, silence = "access inbound loss_percent ", "core inbound one_way_audio "
	awaitEvents(loss+"cleared", loss+"raised", silence+"raised")
	must(t, call.HangUp(ctx))
	awaitEvents(loss+"cleared", loss+"raised", silence+"ended", silence+"raised")

	if e, stored := events[0], s.records(1)[0]; e["id"] != stored.ID || e["call_id"] != call.ID {
		t.Errorf("the event %v is not about the record %s", e, stored.ID)
	}
	for field := range events[0] {
		if !strings.Contains(readText(t, eventsPage), "`"+field+"`") {
			t.Errorf("the manual lacks the event's %s", field)
		}
	}
}
