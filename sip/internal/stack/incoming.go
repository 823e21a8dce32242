package stack

import (
	"errors"
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// Incoming is a request that waits for its response.
type Incoming struct {
	Stack   *Stack
	Routing *trunk.Table // as it was when the request came
	Request *sipmsg.Message
	Source  transport.Flow // where it came from
	Reply   transport.Flow // where its responses go
	Waited  time.Duration  // to be read
	// Tag is for responses that the SBC makes itself.
	Tag string
	// Transaction is nil while the request is handled statelessly.
	Transaction *transaction.Server
}

// SentBy adapts the way back to the trunk that sent the request.
func (in *Incoming) SentBy(t *trunk.Trunk) {
	if t.ForceRport && !in.Source.Protocol.Reliable() {
		in.Reply = in.Source
	}
}

// NewQueue returns an owner for a request that is no part of a call.
func (in *Incoming) NewQueue() *queue.Queue {
	return in.Stack.Queues.NewQueue(func(value any, stack []byte) {
		in.Stack.LogPanic(value, stack, "call_id", in.Request.CallID())
		in.Refuse(refusal.InternalError)
	})
}

// Keep gives the request a transaction, so that its repeats are absorbed. It
// reports false if the request needs no more handling.
func (in *Incoming) Keep(owner *queue.Queue) bool {
	var err error
	in.Transaction, err = in.Stack.Transactions.NewServer(owner, in.Request, in.Reply, in.Tag)
	if errors.Is(err, transaction.ErrFull) {
		in.Refuse(refusal.NoRoom)
	}
	return err == nil
}

// Answered reports whether the final response has been sent.
func (in *Incoming) Answered() bool { return in.Transaction != nil && in.Transaction.Answered() }

// Response starts a response of the SBC's own.
func (in *Incoming) Response(status int) *sipmsg.Message {
	tag := in.Tag
	if tag == "" {
		tag = sipmsg.StatelessTag(in.Request)
	}
	return sipmsg.NewResponse(in.Request, status, tag)
}

// Send sends a response, unless a final one has gone already.
func (in *Incoming) Send(res *sipmsg.Message) {
	if in.Transaction == nil {
		in.Stack.Transport.Send(in.Reply, res.Bytes(), nil)
	} else if !in.Transaction.Respond(res) {
		return
	}
	in.Stack.Responses[res.Status/100].Inc()
}

// Trying sends 100.
func (in *Incoming) Trying() { in.Send(sipmsg.NewResponse(in.Request, 100, "")) }

// Drop counts a refusal without sending it.
func (in *Incoming) Drop(r *refusal.Refusal) { in.Stack.Refusals.WithLabelValues(r.Label).Inc() }

// Refuse sends a refusal, unless a final response has gone already.
func (in *Incoming) Refuse(r *refusal.Refusal) {
	if in.Answered() {
		return
	}
	res := in.Response(r.Status)
	if r.Header != "" {
		res.Add(r.Header, r.Value)
	}
	in.Drop(r)
	in.Send(res)
}
