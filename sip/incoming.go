package sip

import (
	"errors"
	"strconv"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// initialHops is the Max-Forwards of a new request (RFC 3261 §8.1.1.6).
const initialHops = 70

// incoming is a request that waits for its response.
type incoming struct {
	srv     *Server
	routing *routing // as it was when the request came
	request *message.Message
	source  transport.Flow // where it came from
	reply   transport.Flow // where its responses go
	waited  time.Duration  // to be read
	// tag is for responses that the SBC makes itself.
	tag string
	// transaction is nil while the request is handled statelessly.
	transaction *transaction.Server
}

// sentBy adapts the way back to the trunk that sent the request.
func (in *incoming) sentBy(t *trunk) {
	if t.ForceRport && !in.source.Protocol.Reliable() {
		in.reply = in.source
	}
}

// newQueue returns an owner for a request that is no part of a call.
func (in *incoming) newQueue() *transaction.Queue {
	return in.srv.transactions.NewQueue(func(value any, stack []byte) {
		in.srv.logPanic(value, stack, "call_id", in.request.CallID())
		in.refuse(refusal.InternalError)
	})
}

// keep gives the request a transaction, so that its repeats are absorbed. It
// reports false if the request needs no more handling.
func (in *incoming) keep(owner transaction.Owner) bool {
	var err error
	in.transaction, err = in.srv.transactions.NewServer(owner, in.request, in.reply, in.tag)
	if errors.Is(err, transaction.ErrFull) {
		in.refuse(refusal.NoRoom)
	}
	return err == nil
}

func (in *incoming) answered() bool { return in.transaction != nil && in.transaction.Answered() }

// response starts a response of the SBC's own.
func (in *incoming) response(status int) *message.Message {
	tag := in.tag
	if tag == "" {
		tag = message.StatelessTag(in.request)
	}
	return message.NewResponse(in.request, status, tag)
}

// send sends a response, unless a final one has gone already.
func (in *incoming) send(res *message.Message) {
	if in.transaction == nil {
		in.srv.transport.Send(in.reply, res.Bytes(), nil)
	} else if !in.transaction.Respond(res) {
		return
	}
	in.srv.metrics.responses[res.Status/100].Inc()
}

func (in *incoming) trying() { in.send(message.NewResponse(in.request, 100, "")) }

func (in *incoming) refuse(r *refusal.Refusal) {
	if in.answered() {
		return
	}
	res := in.response(r.Status)
	if r.Header != "" {
		res.Add(r.Header, r.Value)
	}
	in.srv.metrics.refusals.WithLabelValues(r.Label).Inc()
	in.send(res)
}

// spent reports whether req may travel no further.
func spent(req *message.Message) bool {
	hops, ok := req.MaxForwards()
	return ok && hops == 0
}

// countHop sets the Max-Forwards of out, which carries req onward. A B2BUA
// counts too, or a loop through it would never end (RFC 7332).
func countHop(out, req *message.Message) {
	hops, ok := req.MaxForwards()
	if !ok {
		hops = initialHops + 1
	}
	out.Set("Max-Forwards", strconv.Itoa(max(hops-1, 0)))
}
