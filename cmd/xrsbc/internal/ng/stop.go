package ng

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/wait"
	"github.com/xrsbc/xrsbc/store/record"
)

// drainPoll is how often Drain looks whether the calls have gone.
const drainPoll = 10 * time.Millisecond

// Drain answers the offers of new calls with "load limit" from now on. It returns
// when no call is left, or with the error of ctx. Close should follow.
func (s *Server) Drain(ctx context.Context) error {
	s.draining.Store(true)
	for s.Count() > 0 {
		if !wait.Sleep(ctx, drainPoll) {
			return ctx.Err()
		}
	}
	return nil
}

// Close ends every call, and returns once all have their records.
func (s *Server) Close() error {
	return s.stop(func(o *owner) { o.end(record.Shutdown) })
}

// Suspend closes the server for an upgrade. Every call is given to OnState and
// left running, for the next server to restore. Suspend the relay afterwards.
func (s *Server) Suspend() error {
	return s.stop(func(o *owner) {
		o.saving.Now()
		o.saving.Stop()
		for _, c := range o.calls {
			for _, b := range c.branches {
				b.timer.Stop()
			}
		}
	})
}

// stop gives every owner its last task, and waits for them. It does so only once.
func (s *Server) stop(last func(*owner)) error {
	if s.stopping.Swap(true) {
		return nil
	}
	// The port stays open until the end, so that every command that is run gets its reply.
	err := s.conn.SetReadDeadline(time.Now())
	s.reader.Wait()
	s.Restorer.Stop()
	s.mu.Lock()
	s.closed = true
	owners := slices.Collect(maps.Values(s.owners))
	s.mu.Unlock()
	queue.Sweep(owners, func(o *owner, done func()) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.enqueue(o, func() {
			defer done()
			last(o)
		})
	})
	s.tasks.Wait()
	s.queues.Close()
	return errors.Join(err, s.conn.Close())
}
