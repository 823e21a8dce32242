//go:build linux

package test

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

// firstRelease is the oldest commit whose data folders are in use.
const firstRelease = "9a0681a"

// buildRelease builds the xrsbc of an earlier commit.
func buildRelease(t *testing.T, commit string) build {
	t.Helper()
	git, dir := testenv.Program(t, "git"), t.TempDir()
	if exec.Command(git, "cat-file", "-e", commit+"^{commit}").Run() != nil {
		testenv.Missing(t, "commit "+commit+" in the git history")
	}
	succeedIn(t, "..", git, "archive", "--output", filepath.Join(dir, "source.tar"), commit)
	succeedIn(t, dir, "tar", "-xf", "source.tar")
	succeedIn(t, dir, "go", "build", "-buildvcs=false", "-ldflags=-w", "-o", "xrsbc", "./cmd/xrsbc")
	return build(filepath.Join(dir, "xrsbc"))
}

func TestUpgradeFromTheFirstRelease(t *testing.T) {
	t.Parallel()
	old := buildRelease(t, firstRelease)
	for _, mode := range []string{"b2bua", "proxy", "ng"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			server := testenv.StartRedis(t)
			server.Stop()
			s := newStation(t).set("redis", "url: "+server.URL())
			s.build = old
			if mode == "ng" {
				s.start().line.sbc = startKamailio(t, "udp:"+s.control.String(), s.callee.Addr()).sip
			} else {
				s.set("sip", "mode: "+mode).start()
			}
			checkUpgrade(s, server)
		})
	}
}

// checkUpgrade takes a station that runs an old build while Redis is down.
func checkUpgrade(s *station, server *testenv.Redis) {
	const backlog = 3
	t, ctx := s.t, deadline(s.t)
	for _, number := range [backlog]string{"+1-555-0100", "%2B15550100", "+15550100"} {
		ended := s.callTo(number)
		must(t, ended.talk(ctx, 5))
		must(t, ended.caller.HangUp(ctx))
	}
	s.awaitMetric("xrsbc_redis_backlog", backlog)
	c := s.call()
	must(t, c.talk(ctx, 25))

	s.upgrade()
	down := time.Now()
	want, err := s.build.command(loopback, "calls", "--json", "--data-dir", s.dataDir).Output()
	must(t, err)
	// No newer xrsbc has served from the folder yet.
	if n := len(awaitRecords(t, backlog, "--data-dir", s.dataDir, "--number", "+1 555 0100")); n != strings.Count(string(want), "\n") {
		t.Fatalf("today's xrsbc reads %d records where the old one reads:\n%s", n, want)
	}
	if !strings.Contains(string(want), "+1-555-0100") || !strings.Contains(string(want), "%2B1555") {
		t.Fatalf("the numbers were not recorded as dialled:\n%s", want)
	}
	must(t, c.send(ctx, 10)) // these are lost, and by no peer's fault
	server.Start()
	up := time.Now()
	s.build = checked
	s.start()

	must(t, c.talk(ctx, 25)) // neither phone has been told of other ports
	c.callerMedia = s.callerHost.media(t, phone.MediaConfig{})
	must(t, c.caller.Reinvite(ctx, c.callerMedia))
	must(t, c.talk(ctx, 10))
	must(t, c.callee.HangUp(ctx))
	awaitEnd(t, c.caller)
	s.awaitMetric("xrsbc_records_published_total", backlog+1)

	// Another start must neither find the call again nor send a record again.
	s.exit(syscall.SIGINT)
	s.start().exit(syscall.SIGINT)
	call := s.records(backlog + 1)[0]
	checkHungUp(t, call, record.Callee)
	checkNoLoss(t, call)
	if gaps := call.MeasurementGaps; call.CallID != c.caller.ID || call.AnsweredAt.After(down) ||
		len(gaps) != 1 || gaps[0].From.After(down) || gaps[0].To.Before(up) {
		t.Errorf("want call %s, with one gap that covers %v to %v: %s", c.caller.ID, down, up, asJSON(call))
	}
	if call.Verdict != nil {
		t.Errorf("the upgrade is blamed on a peer: %s", asJSON(call))
	}
	checkStream(t, server, slices.Insert(slices.Collect(strings.Lines(string(want))), 0, asJSON(call)))
}

// callTo sets up a call to a number, as it is to be written in the URI.
func (s *station) callTo(number string) *conversation {
	s.t.Helper()
	ctx, c := deadline(s.t), s.newConversation()
	var dialling errgroup.Group
	dialling.Go(func() (err error) {
		c.caller, err = s.caller.Dial(ctx, s.line.sbc, number, c.callerMedia)
		return err
	})
	callee, err := s.callee.Accept(ctx)
	must(s.t, err)
	must(s.t, callee.Answer(ctx, c.calleeMedia))
	must(s.t, dialling.Wait())
	c.callee = callee
	return c
}

// checkStream checks that Redis has just these records, which are in JSON and the latest first.
func checkStream(t *testing.T, server *testenv.Redis, records []string) {
	t.Helper()
	entries, err := plainClient(t, server).XRevRange(t.Context(), callsStream, "+", "-").Result()
	must(t, err)
	// Not into a record.Call, which would overlook a field that only one release has.
	decode := func(text string) (fields map[string]any) {
		must(t, json.Unmarshal([]byte(text), &fields))
		return fields
	}
	var got, want []map[string]any
	for _, entry := range entries {
		got = append(got, decode(fmt.Sprint(entry.Values["record"])))
	}
	for _, text := range records {
		want = append(want, decode(text))
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("the stream differs from the data folder (-folder +stream):\n%s", diff)
	}
}
