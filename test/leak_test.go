//go:build linux

package test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/store/record"
)

const manyCalls = 1000

// usage is what an SBC holds on to.
type usage struct{ Descriptors, Goroutines, Ports, Transactions, Connections int }

func (s *sbc) usage() usage {
	s.t.Helper()
	descriptors, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.cmd.Process.Pid))
	must(s.t, err)
	return usage{
		Descriptors:  len(descriptors),
		Goroutines:   int(s.metric("go_goroutines")),
		Ports:        int(s.metric("xrsbc_media_ports_in_use")),
		Transactions: int(s.metric("xrsbc_sip_transactions")),
		Connections:  int(s.metric("xrsbc_sip_connections")),
	}
}

// usageAtRest takes the most of several readings, because the goroutines that
// serve a reading are counted in it, and their number varies.
func (s *sbc) usageAtRest() usage {
	s.t.Helper()
	most := s.usage()
	for range 10 {
		most.Goroutines = max(most.Goroutines, int(s.metric("go_goroutines")))
	}
	return most
}

// checkManyCalls checks that every call has its own record of a normal end,
// and that the SBC goes back to holding no more than it did before them.
func (s *sbc) checkManyCalls(before usage) {
	s.t.Helper()
	callIDs := map[string]bool{}
	for _, call := range s.records(manyCalls) {
		checkHungUp(s.t, call, record.Caller)
		callIDs[call.CallID] = true
	}
	if len(callIDs) != manyCalls {
		s.t.Errorf("the records are of %d different calls, want %d", len(callIDs), manyCalls)
	}
	s.await(func() error {
		now := s.usage()
		if now.Descriptors > before.Descriptors || now.Goroutines > before.Goroutines ||
			now.Ports+now.Transactions+now.Connections > 0 {
			return fmt.Errorf("the SBC began with %+v and holds %+v", before, now)
		}
		return nil
	})
}

// forgetful shortens the 64×T1 for which the last transactions must be waited for.
// That suits only a path on which no message is lost.
func forgetful(r route) string {
	return strings.Replace(r.yaml(loopback), "sip: {", "sip: {timers: {t1: 200ms}, ", 1)
}

func TestCallsWithMediaLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	callee := spareHost().agent(t)
	s := released.serveConfig(t, loopback, forgetful(route{transport: "udp", callee: callee.Addr()}))
	l, before := line{loopback.agent(t), callee, s.sip}, s.usageAtRest()
	for i := range manyCalls {
		ctx, cancel := context.WithTimeout(t.Context(), patience)
		err := briefCall(ctx, l)
		cancel()
		if err != nil {
			t.Fatalf("call %d: %v", i+1, err)
		}
	}
	s.checkManyCalls(before)
}

// placeManySIPpCalls adds its arguments to those of the caller. Few calls should be
// set up at once (-l), or a starved SBC would rightly shed some as overload.
func (s *sbc) placeManySIPpCalls(transport string, callee *process, args ...string) {
	s.t.Helper()
	before := s.usageAtRest()
	sippCaller(s.t, transport, s, slices.Concat(manySIPpCalls, args, []string{"-r", "200"})...).succeed()
	callee.succeed()
	s.checkManyCalls(before)
}

var manySIPpCalls = []string{"-m", strconv.Itoa(manyCalls), "-buff_size", "1000000"}

func TestSIPpCallsLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			callee, addr := sippCallee(t, transport, slices.Concat(manySIPpCalls, []string{"-sn", "uas"})...)
			s := released.serveConfig(t, loopback, forgetful(route{transport: transport, callee: addr}))
			s.placeManySIPpCalls(transport, callee, "-sn", "uac", "-l", "4")
		})
	}
}

// This is no subtest of the other, as those start last and it takes longest.
func TestSIPpCallsWithLossLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	// SIPp drops a tenth of what it sends and receives, and retries for as long as RFC 3261 does.
	lossy := []string{"-lost", "10", "-max_retrans", "10", "-max_invite_retrans", "10", "-max_non_invite_retrans", "10"}
	callee, addr := sippCallee(t, "udp", slices.Concat(manySIPpCalls, lossy, []string{"-sn", "uas"})...)
	s := serveRoute(t, loopback, route{transport: "udp", callee: addr})
	s.placeManySIPpCalls("udp", callee, append(lossy, "-sf", scenario(t, "uac-lossy.xml"), "-l", "20")...)
}
