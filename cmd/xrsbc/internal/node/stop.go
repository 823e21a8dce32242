package node

import (
	"context"
	"errors"
	"time"

	"github.com/xrsbc/xrsbc/internal/wait"
)

// flushTimeout is the store's own time at a stop. It is apart from the caller's
// deadline so that a silent peer cannot use it up and cost records.
const flushTimeout = 10 * time.Second

// drainPoll is how often Drain looks whether the calls have gone.
const drainPoll = 10 * time.Millisecond

// Drain refuses new calls from now on. It returns when no call is left, or with
// the error of ctx. Shutdown or Suspend should follow.
func (n *Node) Drain(ctx context.Context) error {
	atOnce, cancel := context.WithCancel(ctx)
	cancel()
	// Again each time, since a group may have replaced the engine.
	for {
		for _, s := range n.services() {
			_ = s.Drain(atOnce) // an error only says that it has calls
		}
		if n.stopping.Store(true); n.Count() == 0 {
			return nil
		}
		if !wait.Sleep(ctx, drainPoll) {
			return ctx.Err()
		}
	}
}

// Shutdown ends running calls, stores their records and frees everything. Peers
// have a few seconds to acknowledge, which ctx can cut short.
func (n *Node) Shutdown(ctx context.Context) error {
	return errors.Join(n.freeze().shutdown(ctx), n.close(ctx))
}

// Suspend stops for an upgrade. It leaves the calls in the data folder for the
// next Start, and the kernel goes on forwarding their RTP.
func (n *Node) Suspend(ctx context.Context) error {
	return errors.Join(n.freeze().suspend(ctx), n.close(ctx))
}

// close stops what outlasts the calls.
func (n *Node) close(ctx context.Context) error {
	var err error
	if member := n.member.Load(); member != nil {
		err = member.Close()
	}
	if n.integrations != nil {
		n.integrations.close()
	}
	n.stopTraces()
	flush, cancel := context.WithTimeout(context.WithoutCancel(ctx), flushTimeout)
	defer cancel()
	return errors.Join(err, n.store.Close(flush), n.stopHTTP(), n.leaveFleet())
}
