// Package stack joins the transports and transactions to the trunks. An [Incoming]
// is a request that awaits our response, and a [Delivery] is one that awaits a trunk's.
package stack

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// Stack is the layers that carry one server's messages. Its fields do not change once it is in use.
type Stack struct {
	Transport    *transport.Layer
	Transactions *transaction.Layer
	Queues       *queue.Pool
	// Failover is how long a target may stay silent while others remain to be tried.
	Failover time.Duration
	// PostDial is the same for a target that has sent 100 to an INVITE.
	PostDial time.Duration
	Log      *slog.Logger

	Refusals *prometheus.CounterVec // by label
	// Responses is indexed by the first digit of the status.
	Responses [7]prometheus.Counter

	challengers challengers
	suspended   atomic.Bool
}

// LogPanic logs a fault, with the attributes that say what it struck.
func (s *Stack) LogPanic(value any, trace []byte, about ...any) {
	s.Log.Error("panic in SIP handling", append(about, "panic", value, "stack", string(trace))...)
}

// SendAck sends the ACK of a 2xx, which has no transaction, and returns it as it was sent.
func (s *Stack) SendAck(ack *sipmsg.Message, flow transport.Flow) []byte {
	s.addVia(ack, flow)
	data := ack.Bytes()
	s.Transport.Send(flow, data, nil)
	return data
}

func (s *Stack) addVia(req *sipmsg.Message, flow transport.Flow) {
	req.Push("Via", s.Transport.Via(flow, sipmsg.NewBranch()))
}

// Probe sends OPTIONS to a target. Any response but 503 shows that it is up.
func (s *Stack) Probe(ctx context.Context, t *trunk.Trunk, to transport.Addr) error {
	flow, err := t.Flow(s.Transport, to)
	if err != nil {
		return err
	}
	here, there := s.Transport.URI(flow), trunk.Hop{Flow: flow, Target: to}.Locate(sipmsg.URI{})
	req := sipmsg.NewLoneRequest(sipmsg.Options, t.Shape.InDomain(here), t.Shape.InDomain(there))
	req.Add("Contact", sipmsg.Address{URI: here.String()}.String()) // by which Teams knows its customer
	t.Shape.Finish(req)
	s.addVia(req, flow)

	result := make(chan error, 1)
	queue := s.Queues.NewQueue(func(value any, stack []byte) { s.LogPanic(value, stack, "trunk", t.Name) })
	var client *transaction.Client
	queue.Do(func() {
		client = s.Transactions.NewClient(queue, req, flow, func(res *sipmsg.Message) {
			if res.Status == 503 {
				result <- errors.New("OPTIONS was answered with 503")
			} else if res.Status >= 200 {
				result <- nil
			}
		}, func(err error) { result <- errors.New(fault(err, to.Protocol)) })
	})
	defer queue.Do(func() { client.Close() })
	select {
	case err = <-result:
		return err
	case <-time.After(s.Failover):
		return errors.New(fault(transaction.ErrTimeout, to.Protocol))
	case <-ctx.Done():
		return ctx.Err()
	}
}
