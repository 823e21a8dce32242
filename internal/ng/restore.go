package ng

import (
	"cmp"
	"errors"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// save is for when a call has changed.
func (o *owner) save() { o.saveAndWait(saved.FirstWait()) }

// saveAndWait hands over the state of each call, and arranges to do so again.
func (o *owner) saveAndWait(wait time.Duration) {
	onState := o.server.config().OnState
	o.stopSaving()
	if onState == nil || len(o.calls) == 0 {
		return
	}
	o.saver = time.AfterFunc(wait, func() { o.post(func() { o.saveAndWait(saved.Interval) }) })
	defer o.contain("cannot save a call; it goes on")
	for _, c := range o.calls {
		state := savedCall{callState: c.callState, callID: o.callID}
		for _, b := range c.branches {
			state.branches = append(state.branches, savedBranch{branchState: b.branchState, appendSession: b.session.AppendState})
		}
		onState(c.id, state.encode())
	}
}

func (o *owner) stopSaving() {
	if o.saver != nil {
		o.saver.Stop()
	}
}

// restore carries on with the calls of an earlier process, and gives a record to
// each that cannot go on. The proxy still has the signalling, so one that rings can.
func (s *Server) restore(states map[string][]byte) {
	resumed := 0
	for id, state := range states {
		was, err := decodeState(state)
		if err != nil {
			was = &savedCall{callState: callState{Started: time.Now()}, branches: make([]savedBranch, 1)}
		}
		done := make(chan struct{})
		s.mu.Lock()
		o := s.ownerOf(was.callID)
		s.enqueue(o, func() {
			defer close(done)
			c, failure := o.restore(id, was)
			if failure != nil {
				s.log.Warn("cannot resume a call", "call_id", o.callID, "id", id, "reason", cmp.Or(err, failure))
				c.end(record.Recovered)
				return
			}
			resumed++
			o.save()
		})
		s.mu.Unlock()
		<-done
	}
	if len(states) > 0 {
		s.log.Info("restored ng calls", "resumed", resumed, "ended", len(states)-resumed)
	}
}

// restore makes the call that was saved, as far as it can, and says why if that cannot go on.
func (o *owner) restore(id string, was *savedCall) (c *call, err error) {
	o.server.calls.Add(1) // even beyond a limit that has been lowered
	c = o.add(id, was.callState)
	for _, b := range was.branches {
		err = cmp.Or(err, c.restoreBranch(b))
	}
	return c, err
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
	b.attach()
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
	named, err := c.trunk(t.Name, anyFamily)
	if err == nil {
		t.Policy, t.Transport = named.Policy, named.Transport
	}
	return err
}
