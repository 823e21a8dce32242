package sip

import (
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// Within a call, requests beyond maxCallRequests a second and a burst of maxCallBurst
// are dropped. DTMF in INFO makes the most, at about ten a second.
const (
	maxCallRequests = 50
	maxCallBurst    = 250
)

// call is one call attempt, from its INVITE to its record.
type call struct {
	// These are fixed before the call enters the table.
	srv     *Server
	queue   *transaction.Queue
	routing *routing
	trunks  [2]*trunk // the callee's is nil if there is no route
	keys    [2]legKey
	origin  origin
	// mark is in the To tags of a B2BUA and the Record-Route of a proxy. It tells
	// apart the calls of a spiral.
	mark string
	// restored is set for a call whose dialog began in an earlier process.
	restored bool

	id atomic.Pointer[string] // the record's
	// requests keeps one call from filling the transaction table, which all share.
	requests *rate.Limiter
	ended    atomic.Bool
	// published describes the answered dialog's legs to other goroutines.
	published atomic.Pointer[[2]legName]

	// The rest belongs to the queue.
	setup   *setup      // nil once the call is answered, or has left the table
	dialogs []*dialog   // the early ones, and then the one that was answered
	open    []*exchange // those without a final response
	media   *mediarelay.Session
	offers  *offeranswer.Tracker
	quotas  []*quota
	details details
	// deadline is the ring timeout, and then the maximum duration.
	deadline, sessionExpiry    transaction.Timer
	answeredAt, sessionExpires time.Time
	saving                     saving
	// holds counts the reasons to stay in the table.
	holds int
	// unrecorded is set for an attempt that was shed with no room for its record.
	unrecorded bool
	// byeChallenged is set while the sender of a BYE may try again with credentials.
	byeChallenged bool
}

// origin is the same for two INVITEs of one caller only if they are copies.
type origin struct {
	trunk string
	uri   string
	cseq  uint32
}

// dialog joins the caller to one fork of the callee.
type dialog struct {
	legs [2]leg
	fork string // its name in the offer and answer tracker
	// invite is the INVITE in progress, from the request to the ACK.
	invite *exchange
}

// startCall takes a new INVITE. Unless it is shed, every attempt becomes a call,
// even one that will be refused, so that it has one record however often it is repeated.
func (s *Server) startCall(in *incoming, from *trunk) {
	to, refused := s.role.route(in, from)
	if !s.load.admits(from.Name, in.waited, time.Now()) {
		refused = refusal.TooBusy
	}
	if s.shed(in, refused, [2]*trunk{from, to.trunk}) {
		return
	}
	invite := in.request
	cseq, _ := invite.CSeq()
	callID, tag := s.role.calleeIdentity(invite)
	c := s.newCall(in.routing, [2]*trunk{from, to.trunk})
	c.keys = [2]legKey{
		{caller, strings.Clone(invite.CallID()), strings.Clone(invite.FromTag())},
		{callee, strings.Clone(callID), strings.Clone(tag)},
	}
	c.origin, c.mark = origin{from.Name, strings.Clone(invite.URI), cseq}, message.NewTag()
	in.tag = c.mark
	if !in.keep(c.queue) {
		return
	}
	s.starting.Add(1)
	s.load.waiting.Add(1)
	c.queue.Do(func() {
		defer s.starting.Done()
		s.load.waiting.Add(-1)
		if !s.calls.add(c) {
			in.refuse(refusal.Looped)
			return
		}
		c.begin(in, to, refused)
	})
}

func (s *Server) newCall(r *routing, trunks [2]*trunk) *call {
	c := &call{srv: s, routing: r, trunks: trunks, requests: rate.NewLimiter(maxCallRequests, maxCallBurst), holds: 1}
	c.queue = s.transactions.NewQueue(c.panicked)
	return c
}

func (c *call) sessionConfig() mediarelay.SessionConfig {
	config := mediarelay.SessionConfig{
		Caller:    &c.trunks[caller].Media,
		OnTimeout: func() { c.queue.Do(func() { c.abort(refusal.MediaTimeout) }) },
	}
	if to := c.trunks[callee]; to != nil {
		config.Callee = &to.Media
	}
	if c.srv.onState != nil {
		config.OnChange = func() { c.queue.Do(c.saveSoon) }
	}
	if c.srv.trace != nil {
		config.OnRTCP = c.traceRTCP
	}
	return config
}

// recordID returns the ID of the call's record, or "" if the call has yet to begin.
func (c *call) recordID() string {
	if id := c.id.Load(); id != nil {
		return *id
	}
	return ""
}

// run does work on the call's queue, and waits for it.
func (c *call) run(work func()) {
	done := make(chan struct{})
	c.queue.Do(func() {
		defer close(done)
		work()
	})
	<-done
}

// trusts reports whether requests for one side of the call may come in on flow.
// Any port of that side's hosts will do, since the sender must know the tags too.
func (c *call) trusts(sender side, flow transport.Flow) bool {
	host := flow.Remote.Addr()
	if legs := c.published.Load(); legs != nil && legs[sender].host == host {
		return true
	}
	t := c.trunks[sender]
	return t != nil && (c.routing.owns(t, flow) || t.targets.ContainsHost(host))
}

// post hands a request within a dialog from the reader to the call's queue.
func (c *call) post(in *incoming, sender side) {
	in.sentBy(c.trunks[sender])
	if in.request.Method == message.Ack {
		c.queue.Post(func() { c.receiveAck(in.request, sender) })
		return
	}
	if !c.requests.Allow() {
		c.srv.metrics.refusals.WithLabelValues("call_flood").Inc()
		return
	}
	if in.keep(c.queue) && !c.queue.Post(func() { c.receiveRequest(in, sender) }) {
		in.transaction.Close() // as if it had been lost on the way
	}
}

// dialogOf returns the dialog whose tags req has, or nil.
func (c *call) dialogOf(req *message.Message, sender side) *dialog {
	for _, d := range c.dialogs {
		if l := &d.legs[sender]; l.LocalTag == req.ToTag() && l.RemoteTag == req.FromTag() {
			return d
		}
	}
	return nil
}

// live reports whether d is a dialog of the call that has not ended.
func (c *call) live(d *dialog) bool { return !c.ended.Load() && slices.Contains(c.dialogs, d) }

func (c *call) publish(d *dialog) {
	c.published.Store(&[2]legName{d.legs[caller].name(), d.legs[callee].name()})
}

// deliver sends a request for the call, which stays in the table meanwhile.
func (c *call) deliver(to side, d *delivery) {
	d.srv, d.queue, d.trunk, d.onDone = c.srv, c.queue, c.trunks[to], c.release
	c.holds++
	d.next()
}

func (c *call) release() {
	if c.holds--; c.holds == 0 {
		c.srv.calls.remove(c)
		// Transactions that wait for repeats keep the call for a while.
		c.media, c.setup, c.dialogs, c.open, c.details = nil, nil, nil, nil, details{}
	}
}
