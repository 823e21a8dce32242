package ng

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// save hands over the state of each call.
func (o *owner) save() {
	defer o.contain("cannot save a call; it goes on")
	for _, c := range o.calls {
		state := savedCall{callState: c.callState, callID: o.callID}
		for _, b := range c.branches {
			state.branches = append(state.branches, savedBranch{branchState: b.branchState, appendSession: b.session.AppendState})
		}
		o.server.config().OnState(c.id, state.encode())
	}
}

// resume is the server's [saved.Restorer.Resume]. The proxy still has the
// signalling, so even a call that rings can go on.
func (s *Server) resume(id string, state []byte) (callID string, err error) {
	was, unreadable := decodeState(state)
	if unreadable != nil {
		was = &savedCall{callState: callState{Started: time.Now()}, branches: make([]savedBranch, 1)}
	}
	s.mu.Lock()
	if s.byID[id] != nil {
		s.mu.Unlock()
		return was.callID, saved.ErrPresent
	}
	o := s.ownerOf(was.callID)
	err = errInternal // unless the task returns
	s.enqueue(o, func() { err = o.restore(id, was) })
	s.mu.Unlock()
	o.wait()
	return was.callID, cmp.Or(unreadable, err)
}

// saveResumed is the server's [saved.Restorer.Save].
func (s *Server) saveResumed(id string) {
	s.withCall(id, func(c *call) { c.owner.saving.Now() })
}

// restore makes the call that was saved, as far as it can. If that cannot go on, it ends it and says why.
func (o *owner) restore(id string, was *savedCall) (err error) {
	if len(o.calls) == maxCallers {
		err = errCallers
	} else if slices.ContainsFunc(o.calls, func(c *call) bool { return c.CallerTag == was.CallerTag }) {
		err = errors.New("another call has its Call-ID and tag")
	}
	o.server.calls.Add(1) // even beyond a limit that has been lowered
	c := o.add(id, was.callState)
	c.tape = o.server.config().Recorder.Resume(id, trace.Dialog{})
	for _, b := range was.branches {
		err = cmp.Or(err, c.restoreBranch(b))
	}
	if err != nil {
		c.end(record.Recovered)
	}
	return err
}

func (c *call) restoreBranch(was savedBranch) (err error) {
	cfg := c.owner.server.config()
	b := &branch{call: c, branchState: was.branchState}
	for side := range b.Peers {
		p := &b.Peers[side]
		p.Trunk = cmp.Or(p.Trunk, new(mediarelay.Trunk))
		err = cmp.Or(err, cfg.restoreTrunk(p.Trunk))
	}
	session, mediaErr := cfg.Relay.Restore(was.session, b.sessionConfig())
	if b.session = session; session == nil {
		b.session = cfg.Relay.NewSession(b.sessionConfig())
	}
	c.branches = append(c.branches, b)
	switch {
	case !b.Deleted.IsZero():
		// The whole delay again, as it takes that long to hear whether RTP still flows.
		b.wakeAfter(cfg.DeleteDelay)
	case !b.Deadline.IsZero():
		b.wakeAfter(time.Until(b.Deadline))
	}
	if b.Offer.From > mediarelay.Callee {
		return errors.New("its offer is from neither side")
	}
	return cmp.Or(err, mediaErr)
}

// restoreTrunk fills in a trunk of which the name and the address are known.
func (c *Config) restoreTrunk(t *mediarelay.Trunk) error {
	named := c.trunk(t.Name, anyFamily)
	if named == nil {
		return fmt.Errorf("its trunk %.64q is gone", t.Name)
	}
	t.Policy, t.Transport, t.Codecs, t.DistrustReports = named.Policy, named.Transport, named.Codecs, named.DistrustReports
	return nil
}
