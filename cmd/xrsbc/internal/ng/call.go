package ng

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// maxBranches is above the 30 to which Kamailio can fork a request.
	maxBranches = 32
	// maxCallers bounds the calls that share one Call-ID.
	maxCallers = 8
)

var (
	// errLoadLimit makes a proxy try its next node.
	errLoadLimit = errors.New("load limit")
	// errUnknownCall has rtpengine's words, which scripts and log filters look for.
	errUnknownCall = errors.New("Unknown call-id") //nolint:staticcheck // see above
	errDraining    = fmt.Errorf("%w: the node is stopping", errLoadLimit)
	errBranches    = fmt.Errorf("the call already has %d branches", maxBranches)
	errCallers     = fmt.Errorf("%d calls already have this Call-ID", maxCallers)
)

// call is one call attempt, with all its forks. It gives one record.
type call struct {
	callState
	// id is that of the record, whichever branch it comes from.
	id       string
	owner    *owner
	branches []*branch
	tape     *trace.Tape
}

// callState is plain data, as is branchState. A new field needs a name in state.go.
type callState struct {
	CallerTag string
	From, To  string
	Started   time.Time
	// Closed holds the via-branch of the latest branches to have closed. A late
	// delete for one of them must not be taken for the whole call's.
	Closed []string
	// Best is the record of the closed branch that is most likely to have won.
	Best *record.Call
	// Skipped is what the proxy asked for and the call does without.
	Skipped []record.Skipped
}

// find returns the call that a command's tags belong to, or nil.
func (o *owner) find(cmd *command) *call {
	for _, tag := range []string{cmd.fromTag, cmd.toTag} {
		for _, c := range o.calls {
			if c.CallerTag == tag {
				return c
			}
		}
	}
	if cmd.fromTag != "" && cmd.toTag != "" {
		return nil
	}
	tag := cmp.Or(cmd.fromTag, cmd.toTag)
	for _, c := range o.calls {
		if tag == "" || c.branch(func(b *branch) bool { return b.calleeTag() == tag }) != nil {
			return c
		}
	}
	if cmd.fromTag == "" && len(o.calls) == 1 { // the to-tag of a fork that never answered
		return o.calls[0]
	}
	return nil
}

// open starts a call for its first offer.
func (o *owner) open(cmd *command) (*call, error) {
	s := o.server
	if len(o.calls) == maxCallers {
		return nil, errCallers
	}
	if s.draining.Load() {
		return nil, errDraining
	}
	if most := s.config().MaxCalls; s.calls.Add(1)-int64(s.ending.Load()) > int64(most) {
		s.calls.Add(-1)
		return nil, fmt.Errorf("%w: %d calls are in progress", errLoadLimit, most)
	}
	// A first offer that has both tags is in a response, so it is the callee's.
	state := callState{CallerTag: cmp.Or(cmd.toTag, cmd.fromTag), From: sipmsg.BareURI(cmd.fromURI), To: sipmsg.BareURI(cmd.toURI), Started: time.Now()}
	c := o.add(record.NewID(state.Started), state)
	c.tape = o.server.config().Recorder.Begin(trace.Dialog{}, nil)
	c.tape.Name(c.id)
	return c, nil
}

// add enters a call that has been counted.
func (o *owner) add(id string, state callState) *call {
	c := &call{callState: state, id: id, owner: o}
	o.calls = append(o.calls, c)
	o.server.mu.Lock()
	defer o.server.mu.Unlock()
	o.server.byID[id] = c
	return c
}

// parties returns the side that a command is from, and the callee's tag if it gives one.
// OpenSIPS may give only a to-tag.
func (c *call) parties(cmd *command) (from mediarelay.Side, calleeTag string) {
	if cmd.fromTag == c.CallerTag || cmd.fromTag == "" && cmd.toTag != c.CallerTag {
		return mediarelay.Caller, cmd.toTag
	}
	return mediarelay.Callee, cmd.fromTag
}

// branch returns the latest branch that passes the first test that any passes.
func (c *call) branch(tests ...func(*branch) bool) *branch {
	for _, test := range tests {
		for _, b := range slices.Backward(c.branches) {
			if test(b) {
				return b
			}
		}
	}
	return nil
}

// named returns the branch that a command picks out by tag or via-branch, or nil.
func (c *call) named(cmd *command) *branch {
	_, tag := c.parties(cmd)
	byTag := func(b *branch) bool { return tag != "" && b.calleeTag() == tag }
	byVia := func(b *branch) bool { return cmd.via != "" && b.Via == cmd.via }
	return c.branch(
		func(b *branch) bool { return byTag(b) && (byVia(b) || b.Offer.Via == cmd.via) },
		func(b *branch) bool { return byTag(b) && !b.Offer.Answered && b.Deleted.IsZero() },
		func(b *branch) bool { return byVia(b) && (tag == "" || !b.confirmed()) },
		byTag)
}

// remove takes a branch out of the call and frees its ports.
func (c *call) remove(b *branch) *record.Call {
	c.branches = slices.DeleteFunc(c.branches, func(other *branch) bool { return other == b })
	b.closed = true
	b.timer.Stop()
	return b.session.Close()
}

// close ends a branch for the reason in its End, and returns its record.
func (c *call) close(b *branch) *record.Call {
	rec := c.remove(b)
	c.describe(rec, b)
	if b.Via != "" {
		c.Closed = append(c.Closed[max(0, len(c.Closed)-maxBranches):], b.Via)
	}
	if c.Best == nil || compareBranches(rec, c.Best) >= 0 {
		c.Best = rec
	}
	return rec
}

// closeAll ends the forks that have lost.
func (c *call) closeAll(lost func(*branch) bool) {
	for b := c.branch(lost); b != nil; b = c.branch(lost) {
		b.End = cmp.Or(b.End, record.End{Reason: record.Unanswered})
		c.close(b)
	}
}

// closeFor ends a branch for a reason of the SBC's own. A delete's reason comes before that.
func (c *call) closeFor(b *branch, reason record.Reason) {
	if b.Deleted.IsZero() {
		b.End = record.End{Reason: reason, By: new(record.SBC)}
	}
	c.close(b)
}

// refuse ends a branch whose first offer cannot be relayed.
func (c *call) refuse(b *branch, reason record.Reason, from mediarelay.Side, err error) {
	b.End = record.End{Reason: reason, By: new(record.SBC), Detail: new(ending.OfSDP(from, err))}
	c.close(b)
}

// end closes every branch.
func (c *call) end(reason record.Reason) {
	for _, b := range slices.Clone(c.branches) {
		c.closeFor(b, reason)
	}
	c.finishIfEmpty()
}

// finishIfEmpty hands over the record once the last branch has gone.
func (c *call) finishIfEmpty() {
	o := c.owner
	if len(c.branches) > 0 {
		return
	}
	o.calls = slices.DeleteFunc(o.calls, func(other *call) bool { return other == c })
	o.server.mu.Lock()
	delete(o.server.byID, c.id)
	o.server.mu.Unlock()
	o.server.calls.Add(-1)
	c.tape.End(c.Best)
	if c.Best != nil {
		o.server.tally.addCall(c.Best)
		o.server.metrics.ended.WithLabelValues(string(c.Best.End.Reason)).Inc()
		o.server.config().OnRecord(c.Best)
	}
}

// describe adds what signalling knows to a branch's record.
func (c *call) describe(rec *record.Call, b *branch) {
	rec.ID, rec.CallID, rec.From, rec.To, rec.End = c.id, c.owner.callID, c.From, c.To, b.End
	rec.Skipped = c.Skipped
	rec.StartedAt = c.Started.UTC().Truncate(time.Millisecond)
	// If the wall clock was set back past the answer, the record's own end is nearer the truth.
	if !b.Deleted.IsZero() && !b.Deleted.Before(*cmp.Or(rec.AnsweredAt, &rec.StartedAt)) {
		rec.EndedAt = b.Deleted.UTC().Truncate(time.Millisecond)
		if rec.AnsweredAt != nil {
			rec.DurationMS = new(rec.EndedAt.Sub(*rec.AnsweredAt).Milliseconds())
		}
	}
	if b.confirmed() {
		rec.End.SIPStatus = new(b.Status)
	}
	ending.Complete(&rec.End)
	for side := range rec.Legs {
		rec.Legs[side].CallID, rec.Legs[side].Tag = rec.CallID, b.Peers[side].Tag
	}
}

// compareBranches ranks the records of two branches. A proxy need not say which
// fork won, but the caller sends its media to that one.
func compareBranches(a, b *record.Call) int {
	return cmp.Or(
		cmp.Compare(standing(a), standing(b)),
		lastPacket(a, record.Caller).Compare(lastPacket(b, record.Caller)),
		cmp.Or(a.AnsweredAt, new(time.Time)).Compare(*cmp.Or(b.AnsweredAt, new(time.Time))))
}

func standing(rec *record.Call) int {
	switch {
	case rec.AnsweredAt == nil:
		return 0
	case rec.End.SIPStatus == nil:
		return 1
	}
	return 2
}

// lastPacket returns when RTP last came from any of the given peers.
func lastPacket(rec *record.Call, from ...record.Role) (last time.Time) {
	for _, stream := range rec.Streams {
		if slices.Contains(from, stream.From) && stream.EndedAt.After(last) {
			last = stream.EndedAt
		}
	}
	return last
}

var roles = [2]record.Role{mediarelay.Caller: record.Caller, mediarelay.Callee: record.Callee}
