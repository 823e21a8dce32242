package sip

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/call"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

const (
	// farewellT1s is how long Shutdown waits for peers, in units of T1: time to send a BYE four times.
	farewellT1s = 8
	// settleT1s is the same for Suspend. It is short, since a busy server is never at rest.
	settleT1s = 2
	// stopPoll is how often a stop looks whether it can go on.
	stopPoll = 10 * time.Millisecond
)

// Drain answers new calls and OPTIONS with 503 from now on. It returns when no
// call is left, or with the error of ctx. Shutdown should follow.
func (s *Server) Drain(ctx context.Context) error {
	s.gate.Drain()
	return await(ctx, nil, func() bool { return s.Count() == 0 })
}

// Shutdown refuses new calls, ends those in progress with BYE or CANCEL, unregisters,
// and closes the listeners. It waits for peers to answer for 8×T1, or until ctx is
// done, which it reports as an error. Either way every record has been given to
// OnRecord when it returns.
func (s *Server) Shutdown(ctx context.Context) error {
	return s.stop(func() error {
		s.gate.Drain()
		s.calls.Each(func(c *call.Call) {
			c.StopWaiting()
			c.Abort(refusal.ShuttingDown)
		})
		s.registrations.Leave()
		return await(ctx, time.After(farewellT1s*s.fixed.timers.T1), func() bool { return s.calls.Empty() && s.registrations.Settled() })
	})
}

// Suspend closes the Server for an upgrade. Calls, ringing or answered, are given to
// OnState and left running, for the next Server's Config.Restore; suspend the Relay
// afterwards. If OnState is nil, they end as in Shutdown.
//
// Requests under way within a call get 2×T1 to finish, or until ctx is done, which
// is reported as an error. The calls are saved either way, with any that began meanwhile.
func (s *Server) Suspend(ctx context.Context) error {
	if s.env.OnState == nil {
		return s.Shutdown(ctx)
	}
	err := s.stop(func() error {
		defer s.stopReceiving()
		s.calls.Each((*call.Call).StopWaiting)
		return await(ctx, time.After(settleT1s*s.fixed.timers.T1), s.atRest)
	})
	// Only now, because a halted call would answer its peers with 481.
	s.calls.Each((*call.Call).Suspend)
	return err
}

// stopReceiving leaves the datagrams to come for the next process, and lets the calls
// pass on what they have. A BYE or a refusal that ended a call later could not be sent.
func (s *Server) stopReceiving() {
	s.receiving.Lock()
	s.stack.Suspend()
	s.receiving.Unlock()
	s.calls.Each(func(*call.Call) {})
}

// atRest reports whether no call has a request under way.
func (s *Server) atRest() bool {
	var busy atomic.Bool
	s.calls.Each(func(c *call.Call) {
		if c.Busy() {
			busy.Store(true)
		}
	})
	return !busy.Load()
}

// stop lets farewell deal with the calls, and closes. It does so only once.
func (s *Server) stop(farewell func() error) error {
	s.control.Lock()
	defer s.control.Unlock()
	if s.stopped {
		return nil
	}
	s.stopped = true
	s.restorer.Stop()
	err := farewell()
	s.registrations.Close()
	s.router.Close()
	err = errors.Join(err, s.stack.Transport.Close())
	s.calls.AwaitStarted()
	s.stack.Transactions.Close()
	s.stack.Queues.Close()
	return err
}

// await returns when done reports true, patience runs out or ctx ends. Only the last is an error.
func await(ctx context.Context, patience <-chan time.Time, done func() bool) error {
	for !done() {
		select {
		case <-time.After(stopPoll):
		case <-patience:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
