package plugin

import (
	"container/list"
	"sync"
	"time"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/store/record"
)

// call is one attempt at a call, from its INVITE until retransmissions have died
// away after its end. Its methods run inside do.
type call struct {
	plugin   *Plugin
	cseq     uint32 // of the first INVITE
	admitted bool
	place    *list.Element // among the table's ended calls, whose lock guards it

	mu sync.Mutex
	// unlocked is work for do, once it has released mu.
	unlocked []func()
	timer    *time.Timer
	media    *mediarelay.Session // nil once the call has ended
	tracker  *offeranswer.Tracker
	history  history
	// legs are the call's keys in the table, the caller's first.
	legs []leg
	// forks are the callees' tags, and fork is the one that answered, or else the last to respond.
	forks []string
	fork  string
	// bridged means that the caller knows the callee by a tag of the host's.
	bridged bool
	details details
	moves   [2]move

	answered bool
	// givenUp is how the caller has asked to end an unanswered call, if it has.
	givenUp record.Reason
	// aborted is why the plugin ended the call, if it did.
	aborted *refusal.Refusal
	// challenged is the record of an INVITE that may yet come again with credentials.
	challenged *record.Call
}

// move is where a side's latest re-INVITE or UPDATE came from. If that succeeds, its
// media may come from there too, as when a phone has changed network.
type move struct {
	request transaction
	source  string
}

func newCall(p *Plugin, invite message, caller, callee *mediarelay.Trunk, admitted bool) *call {
	c := &call{plugin: p, cseq: invite.CSeq, admitted: admitted, legs: []leg{callerLeg(invite)}}
	c.do(func() {
		c.media = p.relay.NewSession(mediarelay.SessionConfig{
			Caller: caller, Callee: callee,
			OnTimeout: func() { c.do(func() { c.abort(refusal.MediaTimeout) }) },
		})
		c.tracker = offeranswer.New(c.media)
		c.details.noteInvite(invite.invite)
		c.notePeer(mediarelay.Caller, invite)
		c.after(p.Ring, func() { c.abort(refusal.RingTimeout) })
	})
	return c
}

// ringOn restarts the ring timeout at a provisional response (RFC 3261 §16.7), but not for ever.
func (c *call) ringOn() {
	if !c.answered && !c.ended() && c.givenUp == "" && time.Since(c.details.invited) < c.plugin.MaxDuration {
		c.after(c.plugin.Ring, func() { c.abort(refusal.RingTimeout) })
	}
}

// do runs work under the call's lock, and then whatever it has left for afterwards.
func (c *call) do(work func()) {
	for _, f := range c.locked(work) {
		f()
	}
}

func (c *call) locked(work func()) (afterwards []func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	work()
	afterwards, c.unlocked = c.unlocked, nil
	return afterwards
}

// after sets the call's one timer, in place of any that is running.
func (c *call) after(d time.Duration, work func()) {
	c.stopTimer()
	var timer *time.Timer
	timer = time.AfterFunc(d, func() {
		c.do(func() {
			if c.timer == timer {
				work()
			}
		})
	})
	c.timer = timer
}

func (c *call) stopTimer() {
	if c.timer != nil {
		c.timer.Stop()
		c.timer = nil
	}
}

func (c *call) ended() bool { return c.media == nil }
