package phone

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Call is one side of a SIP dialog. All its messages go to one peer address.
type Call struct {
	// ID is the Call-ID, and Number the user that was dialled.
	ID, Number string
	// RemoteSDP is the peer's offer or answer.
	RemoteSDP []byte

	agent            *Agent
	peer             netip.AddrPort
	invite           *sip.Request // nil for the caller
	confirmed, ended context.Context
	confirm, end     context.CancelFunc
	// decided is set once the callee has chosen its final response.
	decided atomic.Bool

	mu       sync.Mutex
	local    sip.FromHeader
	remote   sip.ToHeader
	target   sip.Uri
	routes   []string
	sequence uint32
	media    *Media
	// repeat is sent again when the peer repeats its INVITE or its response to ours.
	repeat sip.Message
	// answered takes the final response to the request in progress, if there is one.
	answered func(*sip.Response)
}

// StatusError is a request's refusal.
type StatusError struct {
	Method string
	Status int
	Reason string
}

func (e *StatusError) Error() string {
	return fmt.Sprintf("%s was refused: %d %s", e.Method, e.Status, e.Reason)
}

func (a *Agent) newCall(id, number string, peer netip.AddrPort) *Call {
	c := &Call{ID: id, Number: number, agent: a, peer: peer}
	c.ended, c.end = context.WithCancel(context.Background())
	c.confirmed, c.confirm = context.WithCancel(context.Background())
	context.AfterFunc(c.ended, func() {
		// An ended call lingers to answer retransmissions.
		time.AfterFunc(patience, func() {
			a.mu.Lock()
			defer a.mu.Unlock()
			delete(a.calls, id)
		})
	})
	a.mu.Lock()
	defer a.mu.Unlock()
	a.calls[id] = c
	return c
}

// Ended is closed when either side has hung up.
func (c *Call) Ended() <-chan struct{} { return c.ended.Done() }

// HangUp sends BYE and waits for it to be accepted.
func (c *Call) HangUp(ctx context.Context) error {
	defer c.end()
	_, err := c.transact(ctx, c.request(sip.BYE))
	return err
}

// request builds the dialog's next request (RFC 3261 §12.2.1.1).
func (c *Call) request(method sip.RequestMethod) *sip.Request {
	c.mu.Lock()
	defer c.mu.Unlock()
	if method != sip.ACK {
		c.sequence++
	}
	self := c.agent.uri("")
	via := &sip.ViaHeader{ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: "UDP", Host: self.Host, Port: self.Port}
	via.Params.Add("branch", sip.GenerateBranch())
	request := sip.NewRequest(method, c.target)
	request.AppendHeader(via)
	for _, route := range c.routes {
		request.AppendHeader(sip.NewHeader("Route", route))
	}
	request.AppendHeader(new(sip.MaxForwardsHeader(70)))
	request.AppendHeader(sip.HeaderClone(&c.local))
	request.AppendHeader(sip.HeaderClone(&c.remote))
	request.AppendHeader(new(sip.CallIDHeader(c.ID)))
	request.AppendHeader(&sip.CSeqHeader{SeqNo: c.sequence, MethodName: method})
	request.SetBody(nil)
	return request
}

// describe adds what an INVITE and its 200 both carry, and makes media the call's.
func (c *Call) describe(message sip.Message, media *Media) {
	c.mu.Lock()
	c.media = media
	c.mu.Unlock()
	message.AppendHeader(&sip.ContactHeader{Address: c.agent.uri("phone")})
	message.AppendHeader(sip.NewHeader("User-Agent", "xrsbc-phone"))
	message.AppendHeader(new(sip.ContentTypeHeader("application/sdp")))
	message.SetBody(media.SDP())
}

// transact returns a request's final response, with a StatusError unless it is a success.
func (c *Call) transact(ctx context.Context, request *sip.Request) (*sip.Response, error) {
	var r *sip.Response
	done := make(chan struct{})
	c.mu.Lock()
	c.answered = func(final *sip.Response) {
		r, c.answered = final, nil
		close(done)
	}
	c.mu.Unlock()
	if err := c.sendUntil(ctx, request, done); err != nil {
		return nil, fmt.Errorf("%s: %w", request.Method, err)
	}
	if !r.IsSuccess() {
		return r, &StatusError{string(request.Method), r.StatusCode, r.Reason}
	}
	return r, nil
}

func (c *Call) sendUntil(ctx context.Context, message sip.Message, done <-chan struct{}) error {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, errors.New("the peer did not reply"))
	defer cancel()
	for wait := t1; ; wait = min(2*wait, t2) {
		c.agent.send(message, c.peer)
		select {
		case <-time.After(wait):
		case <-done:
			return nil
		case <-c.agent.stopped:
			return net.ErrClosed
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (c *Call) onResponse(response *sip.Response) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case response.IsProvisional():
	case c.answered != nil && response.CSeq().SeqNo == c.sequence:
		c.answered(response)
	case response.CSeq().MethodName == sip.INVITE && c.repeat != nil:
		c.agent.send(c.repeat, c.peer)
	}
}

func (c *Call) onRequest(request *sip.Request) {
	switch {
	case request.IsAck():
		c.confirm()
	case request.Method == sip.BYE:
		c.agent.send(sip.NewResponseFromRequest(request, sip.StatusOK, "OK", nil), c.peer)
		c.confirm() // the ACK may have been lost
		c.end()
	case request.IsCancel() && c.invite != nil:
		c.agent.send(sip.NewResponseFromRequest(request, sip.StatusOK, "OK", nil), c.peer)
		if !c.decided.Swap(true) {
			c.refuse(sip.StatusRequestTerminated, "Request Terminated")
		}
	case request.IsInvite() && !request.To().Params.Has("tag"):
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.repeat != nil {
			c.agent.send(c.repeat, c.peer)
		}
	case request.IsInvite():
		c.answerAgain(request)
	default:
		c.agent.send(sip.NewResponseFromRequest(request, sip.StatusNotImplemented, "Not Implemented", nil), c.peer)
	}
}

func recordRoutes(message sip.Message) []string {
	var routes []string
	for _, header := range message.GetHeaders("Record-Route") {
		routes = append(routes, header.Value())
	}
	return routes
}
