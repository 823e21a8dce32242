//go:build linux

package test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestVerdictNamesTheFaultyPath(t *testing.T) {
	t.Parallel()
	var fault phone.Impairment // a fifth is lost, which outweighs any jitter that a loaded machine adds
	for sequence := uint16(5); sequence < 195; sequence += 5 {
		fault.Lose = append(fault.Lose, sequence)
	}
	paths := []struct {
		name           string
		caller, callee phone.MediaConfig
		want           string
	}{
		{name: "none", want: "good"},
		{name: "caller to SBC", caller: phone.MediaConfig{Sending: fault}, want: "caller inbound loss"},
		{name: "SBC to callee", callee: phone.MediaConfig{Receiving: fault}, want: "callee outbound loss"},
		{name: "callee to SBC", callee: phone.MediaConfig{Sending: fault}, want: "callee inbound loss"},
		{name: "SBC to caller", caller: phone.MediaConfig{Receiving: fault}, want: "caller outbound loss"},
	}

	ctx := deadline(t)
	s, l := loopbackLine(t, deepBuffer)
	var calls errgroup.Group
	pathOf := map[string]int{}
	for i, path := range paths {
		path.caller.ReportInterval, path.callee.ReportInterval = time.Second, time.Second
		caller, callee := loopback.media(t, path.caller), loopback.media(t, path.callee)
		call, err := l.connect(ctx, caller, callee)
		must(t, err)
		pathOf[call.ID] = i
		calls.Go(func() error {
			if err := both(caller, callee, func(m *phone.Media) error { return talk(ctx, m, 200) }); err != nil {
				return err
			}
			// The last word must not be a report that was made in a stall.
			return errors.Join(caller.SendReport(ctx), callee.SendReport(ctx), call.HangUp(ctx))
		})
	}
	must(t, calls.Wait())

	for _, call := range s.records(len(paths)) {
		if got, path := blame(call), paths[pathOf[call.CallID]]; got != path.want {
			t.Errorf("with a fault on path %q the verdict is %q, want %q: %s", path.name, got, path.want, asJSON(call))
		}
	}
}

// blame puts a verdict in a few words.
func blame(call *record.Call) string {
	switch v := call.Verdict; {
	case v == nil:
		return "good"
	case v.Direction == nil:
		return fmt.Sprint(v.Leg, " ", v.Cause)
	default:
		return fmt.Sprint(v.Leg, " ", *v.Direction, " ", v.Cause)
	}
}
