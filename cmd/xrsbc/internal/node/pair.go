package node

import (
	"context"
	"errors"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ha"
	"github.com/xrsbc/xrsbc/internal/saved"
)

// startAlone runs the engine for as long as the node runs.
func (n *Node) startAlone(kept map[string][]byte) error {
	for id, state := range kept {
		// It was waiting for a group that the node has since left.
		if rec := ha.RecordIn(state); rec != nil {
			n.integrations.callEnded(rec)
			delete(kept, id)
		}
	}
	n.onState, n.onRecord = n.store.Keep, n.integrations.callEnded
	return n.startEngine(func() map[string][]byte { return kept })
}

// joinGroup runs the engine whenever the node has the floating addresses.
func (n *Node) joinGroup(kept map[string][]byte) error {
	member, err := ha.New(n.cfg.HA, ha.Host{
		Start: n.activate, Suspend: n.standBy, Restore: n.restore,
		Keep: n.store.Keep, Record: n.integrations.callEnded,
		Logger: n.log, Metrics: n.metrics,
	})
	if err != nil {
		return err
	}
	n.onState, n.onRecord = member.Keep, member.End
	n.member.Store(member)
	return member.Start(kept)
}

func (n *Node) activate(calls func() map[string][]byte) error {
	n.control.Lock()
	defer n.control.Unlock()
	err := n.startEngine(calls)
	if err != nil {
		n.traces.Abandon()
	}
	return err
}

// standBy waits for no peer and leaves nothing in the kernel, as the addresses have gone.
func (n *Node) standBy(whenSaved func()) {
	n.control.Lock()
	defer n.control.Unlock()
	atOnce, cancel := context.WithCancel(context.Background())
	cancel()
	e := n.engine.Swap(nil)
	done := n.hurry()
	err := e.saveCalls(atOnce)
	done()
	whenSaved()
	if err := errors.Join(err, e.relay.Close()); err != nil && !errors.Is(err, context.Canceled) {
		n.log.Warn("a fault in standing by", "error", err)
	}
	n.traces.Abandon()
}

// restore brings one more call into the engine, which logs any failure.
func (n *Node) restore(id string, state []byte) {
	if e := n.running(); forNG(state, e.ng != nil, e.sip != nil) {
		_ = e.ng.Restorer.Restore(id, state)
	} else {
		_ = saved.SIPRestorer(e.sip).Restore(id, state)
	}
}

// freeze keeps the engine as it is from now on, running or not, and returns it.
func (n *Node) freeze() *engine {
	n.stopping.Store(true)
	if member := n.member.Load(); member != nil {
		member.Freeze()
	}
	return n.running()
}

// routeSecret signs a proxy's route tokens, which either node of a group must accept.
func (n *Node) routeSecret() []byte {
	if n.cfg.HA.Group != "" {
		return n.cfg.HA.Key("route tokens")
	}
	return n.secret
}

// pairStatus returns nil for a node that stands alone.
func (n *Node) pairStatus() *ha.Status {
	if member := n.member.Load(); member != nil {
		return new(member.Status())
	}
	return nil
}
