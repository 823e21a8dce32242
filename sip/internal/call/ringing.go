package call

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// A ringing call is saved with its two INVITEs, and the next process takes up their transactions.
//
// It is saved as each INVITE is sent, and again only for what the callee's next response would not
// bring back. So a plain 180 costs no save, and after a crash the callee is asked to repeat it.

// savedSetup is what a ringing call needs beside its INVITEs.
type savedSetup struct {
	at                time.Time // of the save
	began, ringsUntil time.Time
	sent              time.Time
	rang              bool
	retries           uint8
	source            transport.Flow
	progress          stack.Progress
	offers            offeranswer.Early
	forks             []savedFork
	// destinations has the trunk that is being tried, with the hops that are left, and then the untried.
	destinations []savedDestination
}

type savedFork struct {
	// current is set if the pending INVITE made it, and live until it is ended.
	current, live bool
	legs          [2]leg
}

type savedDestination struct {
	trunk, uri string
	hops       []trunk.Hop
}

func (was *savedSetup) fields(o *saved.Object) {
	o.Has(saved.Fields{
		{"saved_at", &was.at}, {"began_at", &was.began}, {"rings_until", &was.ringsUntil},
		{"sent_at", &was.sent}, {"rang", &was.rang}, {"retries", &was.retries},
	})
	flowFields(o, "source", &was.source)
	o.Nest("attempt", was.progress.Fields)
	o.Nest("offers", was.offers.Fields)
	saved.List(o, "forks", &was.forks, maxForks, func(f *savedFork, o *saved.Object) {
		o.Has(saved.Fields{{"current", &f.current}, {"live", &f.live}})
		saved.Array(o, "legs", f.legs[:], (*leg).fields)
	})
	// Only the configuration bounds the routes and their targets.
	saved.List(o, "destinations", &was.destinations, math.MaxInt, func(d *savedDestination, o *saved.Object) {
		o.Has(saved.Fields{{"trunk", &d.trunk}, {"uri", &d.uri}})
		saved.List(o, "hops", &d.hops, math.MaxInt, func(h *trunk.Hop, o *saved.Object) {
			flowFields(o, "flow", &h.Flow)
			addrFields(o, "target", &h.Target)
		})
	})
}

// save adds the setup to the state of its call.
func (s *setup) save(state *savedCall) {
	c := s.call
	state.sides[caller].invite = newOpenInvite(s.Request, s.Reply)
	if s.delivery == nil || s.delivery.Pending() == nil {
		return
	}
	a := s.delivery.Pending()
	state.sides[callee].invite = newOpenInvite(a.Request, a.Flow)
	state.setup = &savedSetup{
		at: time.Now(), began: s.began, ringsUntil: s.ringsUntil, sent: s.sent, rang: s.rang, retries: c.retries,
		source: s.Source, progress: a.Progress, offers: c.offers.Early(), destinations: s.saveDestinations(),
	}
	for _, f := range s.forks.all {
		state.setup.forks = append(state.setup.forks, savedFork{f.attempt == a, c.live(f.dialog), f.legs})
	}
}

// saveDestinations lists where else the call may go only in its last save. After any other
// it may have been answered, and the callee's silence would then ring a second phone.
func (s *setup) saveDestinations() []savedDestination {
	all := []savedDestination{{trunk: s.to.Trunk.Name, uri: s.to.URI.String()}}
	if !s.call.suspended {
		return all
	}
	if len(s.redirects) == 0 { // or else the hops are theirs
		all[0].hops = s.delivery.Hops
	}
	for _, to := range s.untried {
		all = append(all, savedDestination{to.Trunk.Name, to.URI.String(), to.Hops})
	}
	return all
}

// resumeRinging makes c the ringing call that was saved. If it fails, c is as it was.
func (s *savedCall) resumeRinging(c *Call) error {
	was, layers := s.setup, c.env.Stack
	in, sent := s.sides[caller].invite.incoming(c), s.sides[callee].invite.request(layers.Transport)
	switch {
	case was == nil || len(was.destinations) == 0:
		return errors.New("it was not answered yet")
	case s.mode != c.env.Mode:
		return errModeChanged
	case in == nil || sent == nil:
		return errors.New("it was ringing through a listener that is gone")
	case time.Since(was.at) > layers.Transactions.Timers().Timeout():
		// A peer would have given up repeating its final response or its CANCEL.
		return fmt.Errorf("it was ringing when it was last saved, %v before", time.Since(was.at).Round(time.Second))
	}
	in.Source = was.source
	if !in.Keep(c.queue) {
		return errors.New("its INVITE's transaction could not be taken up")
	}
	in.Transaction.Resume(sipmsg.NewResponse(in.Request, 100, ""))
	// With no target, silence is not held against one.
	was.resume(c, in, &stack.Attempt{Hop: trunk.Hop{Flow: s.sides[callee].invite.flow}, Request: sent, Progress: was.progress})
	return nil
}

func (was *savedSetup) resume(c *Call, in *stack.Incoming, a *stack.Attempt) {
	s := &setup{exchange: c.newExchange(in, caller), sent: was.sent, rang: was.rang}
	s.began, s.forks = was.began, &forks{call: c, offered: s.offered()}
	s.to = was.destinations[0].through(c.trunks[callee], c.env.Stack.Transport)
	for _, d := range was.destinations[1:] {
		if to := d.through(c.routing.Named(d.trunk), c.env.Stack.Transport); to.Trunk != nil && len(to.Hops) > 0 {
			s.untried = append(s.untried, to)
		}
	}
	c.setup, c.retries, c.offers = s, was.retries, *was.offers.Resume(c.media)
	s.invite = s.Request.Clone()
	s.negotiate(nil, s.invite) // which only puts in the offer that was sent
	for _, f := range was.forks {
		f.resume(s, a)
	}
	c.publish()
	c.env.Table.readmit(c)
	c.forceQuotas()
	s.Transaction.OnCancel = s.cancel
	s.ringUntil(was.ringsUntil)
	s.delivery = s.newDelivery()
	c.adopt(c.trunks[callee], s.delivery)
	s.delivery.Resume(a)
}

// through returns the destination with the hops that a listener still carries.
func (d savedDestination) through(t *trunk.Trunk, via *transport.Layer) trunk.Destination {
	uri, _ := sipmsg.ParseURI(d.uri) // It was written from one.
	return trunk.Destination{Trunk: t, URI: uri, Hops: slices.DeleteFunc(d.hops, func(h trunk.Hop) bool { return !via.Carries(h.Flow) })}
}

func (f savedFork) resume(s *setup, pending *stack.Attempt) {
	c := s.call
	d := &dialog{legs: f.legs, fork: strconv.Itoa(len(s.forks.all)), invite: s.exchange}
	for i := range d.legs {
		d.legs[i].CallID = c.keys[i].callID
		d.legs[i].skipCSeqs()
	}
	one := fork{dialog: d}
	if f.current {
		one.attempt = pending
		d.legs[callee].InviteCSeq, _ = pending.Request.CSeq()
	}
	s.forks.all = append(s.forks.all, one)
	if f.live {
		c.dialogs = append(c.dialogs, d)
	}
}
