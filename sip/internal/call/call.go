package call

import (
	"slices"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/admission"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// Call is one call attempt. Its methods must be called on its queue, through Run
// or [Table.Each], except for CallID and Trunks.
type Call struct {
	identity
	env      *Env
	queue    *queue.Queue
	requests *rate.Limiter
	tape     *trace.Tape
	ended    atomic.Bool
	// challenged is set while the call is halted until its caller sends credentials.
	challenged atomic.Bool

	// The rest belongs to the queue.
	setup   *setup      // nil once the call is answered, or has left the table
	dialogs []*dialog   // the early ones, and then the one that was answered
	open    []*exchange // those without a final response
	media   *mediarelay.Session
	offers  offeranswer.Tracker
	quotas  admission.Quotas
	details details
	life    lifetime
	saving  saved.Schedule
	// savedCSeqs has the CSeq of each leg as it was last saved.
	savedCSeqs [2]uint32
	// holds counts the reasons to stay in the table.
	holds   int
	waiting *wait
	// retries counts the challenges that the caller has answered.
	retries uint8
	// unrecorded is set for an attempt that was shed with no room for its record.
	unrecorded bool
	// byeChallenged is set while the sender of a BYE may try again with credentials.
	byeChallenged bool
	// suspended is set for the call's last save in this process.
	suspended bool
}

// dialog joins the caller to one fork of the callee.
type dialog struct {
	legs [2]leg
	fork string // its name in the offer and answer tracker
	// invite is the INVITE in progress, from the request to the ACK.
	invite *exchange
}

// Run does work on the call's queue, and waits for it.
func (c *Call) Run(work func()) { c.queue.Run(work) }

// Ended reports whether the call has ended or been halted.
func (c *Call) Ended() bool { return c.ended.Load() }

// Busy reports whether the call has a request under way that another process could not take up.
func (c *Call) Busy() bool {
	switch {
	case c.holds == 0 || c.ended.Load():
		return c.holds > 0
	case c.setup != nil:
		return c.holds > 2 // One is the first INVITE's.
	}
	return c.holds > 1 || c.dialogs[0].invite != nil
}

// post hands a request within a dialog from the reader to the call's queue.
func (c *Call) post(in *stack.Incoming, sender side) {
	in.SentBy(c.trunkOf(sender))
	if in.Request.Method == sipmsg.Ack {
		c.queue.Post(func() { c.receiveAck(in.Request, sender) })
		return
	}
	if !c.requests.Allow() {
		in.Drop(refusal.CallFlood)
		return
	}
	if in.Keep(c.queue) && !c.queue.Post(func() { c.receiveRequest(in, sender) }) {
		in.Transaction.Close() // as if it had been lost on the way
	}
}

// dialogOf returns the dialog whose tags req has, or nil.
func (c *Call) dialogOf(req *sipmsg.Message, sender side) *dialog {
	for _, d := range c.dialogs {
		if l := &d.legs[sender]; l.LocalTag == req.ToTag() && l.RemoteTag == req.FromTag() {
			return d
		}
	}
	return nil
}

// live reports whether d is a dialog of the call that has not ended.
func (c *Call) live(d *dialog) bool { return !c.ended.Load() && slices.Contains(c.dialogs, d) }

// deliver sends a request to one side of the call, which stays in the table meanwhile.
func (c *Call) deliver(to side, d *stack.Delivery) { c.deliverTo(c.trunks[to], d) }

// deliverTo is deliver for any trunk, such as one that the call has left.
func (c *Call) deliverTo(to *trunk.Trunk, d *stack.Delivery) {
	c.adopt(to, d)
	d.Next()
}

// adopt makes a delivery the call's, without starting it.
func (c *Call) adopt(to *trunk.Trunk, d *stack.Delivery) {
	d.Stack, d.Queue, d.Trunk, d.OnDone = c.env.Stack, c.queue, to, c.release
	c.holds++
}

// release drops one reason to stay in the table.
func (c *Call) release() {
	c.holds--
	if c.holds == 0 {
		c.env.Table.remove(c)
		// Transactions that wait for repeats keep the call for a while.
		c.media, c.setup, c.dialogs, c.open, c.details = nil, nil, nil, nil, details{}
	}
}
