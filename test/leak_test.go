//go:build linux

package test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"testing"

	"github.com/xrsbc/xrsbc/internal/phone"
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

func TestCallsWithMediaLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	s, l := loopbackLine(t, "")
	before := s.usageAtRest()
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

// briefCall passes RTP and RTCP each way, and hangs up.
func briefCall(ctx context.Context, l line) error {
	var ends [2]*phone.Media
	for i := range ends {
		media, err := phone.NewMedia(phone.MediaConfig{XR: "a=rtcp-xr:rcvr-rtt=all voip-metrics"})
		if err != nil {
			return err
		}
		defer media.Close()
		ends[i] = media
	}
	call, err := l.connect(ctx, ends[0], ends[1])
	if err != nil {
		return err
	}
	err = both(ends[0], ends[1], func(m *phone.Media) error {
		if err := errors.Join(m.SendFast(ctx, 2), m.SendReport(ctx)); err != nil {
			return err
		}
		_, err := m.WaitRTP(ctx, 2)
		return err
	})
	return errors.Join(err, call.HangUp(ctx))
}

func TestSIPpCallsLeaveNothingBehind(t *testing.T) {
	t.Parallel()
	// Loss or a busy machine brings repeated messages, which SIPp must put up with.
	common := []string{"-m", strconv.Itoa(manyCalls), "-default_behaviors", "all,-abortunexp", "-buff_size", "1000000"}
	// It drops a tenth of what it sends and receives, and retries for as long as RFC 3261 does.
	lossy := []string{"-lost", "10", "-max_retrans", "10", "-max_invite_retrans", "10", "-max_non_invite_retrans", "10"}
	// Few calls are set up at once (-l), or a starved SBC would rightly shed some as overload.
	for name, test := range map[string]struct {
		transport      string
		caller, callee []string
	}{
		"UDP":       {"udp", []string{"-sn", "uac", "-l", "4"}, nil},
		"TCP":       {"tcp", []string{"-sn", "uac", "-l", "4"}, nil},
		"lossy UDP": {"udp", append([]string{"-sf", scenario(t, "uac-lossy.xml"), "-l", "20"}, lossy...), lossy},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			callee, addr := sippCallee(t, test.transport, slices.Concat(common, test.callee, []string{"-sn", "uas"})...)
			s := serveRoute(t, loopback, route{transport: test.transport, callee: addr})
			before := s.usageAtRest()
			sippCaller(t, test.transport, s, slices.Concat(common, test.caller, []string{"-r", "100"})...).succeed()
			callee.succeed()
			s.checkManyCalls(before)
		})
	}
}
