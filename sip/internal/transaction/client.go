package transaction

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// timerD is the least time that repeats of a 3xx-6xx to an INVITE are
// acknowledged for. It depends on the peer's T1, which we do not know.
const timerD = 32 * time.Second

// Client is a client transaction (RFC 3261 §17.1).
type Client struct {
	machine
	onResponse func(*sipmsg.Message)
	onError    func(error)

	// sibling has what an INVITE's CANCEL and ACK copy from it.
	sibling   *sipmsg.Message
	cancelled bool
	reasons   []string
}

// NewClient sends req, whose top Via must be ours with a new branch. Call it on
// the owner.
//
// onResponse gets every provisional response and the final one. For an INVITE it
// goes on getting every 2xx for 64×T1, which the owner must acknowledge; other
// final responses are acknowledged here. If no final response comes, onError is
// called once instead. Either may be nil.
//
// No timer runs once an INVITE has a provisional response: call Cancel when it
// has rung for too long.
func (l *Layer) NewClient(owner *queue.Queue, req *sipmsg.Message, flow transport.Flow, onResponse func(*sipmsg.Message), onError func(error)) *Client {
	return l.NewClientAfter(0, owner, req, flow, onResponse, onError)
}

// NewClientAfter is NewClient, but first waits for a response to a copy of req that was sent before.
func (l *Layer) NewClientAfter(wait time.Duration, owner *queue.Queue, req *sipmsg.Message, flow transport.Flow, onResponse func(*sipmsg.Message), onError func(error)) *Client {
	c := l.newClient(owner, req, flow, onResponse, onError)
	if !c.enlist() {
		return c
	}
	c.last = req.Bytes()
	if c.isInvite() {
		c.sibling = siblingOf(req)
	}
	if wait > 0 {
		c.repeater = owner.AfterFunc(wait, c.start)
	} else {
		c.start()
	}
	c.awaitFinal() // Timer B or F
	return c
}

func (c *Client) start() {
	timers := c.layer.timers
	limit := timers.T2
	if c.isInvite() {
		limit = timers.Timeout()
	}
	c.transmit()
	if !c.flow.Protocol.Reliable() {
		c.repeat(timers.T1, limit) // Timer A or E
	}
}

// ResumeClient takes up an INVITE that another process sent and had only a provisional
// response to. It sends nothing, and is otherwise like NewClient.
func (l *Layer) ResumeClient(owner *queue.Queue, invite *sipmsg.Message, flow transport.Flow, onResponse func(*sipmsg.Message), onError func(error)) *Client {
	c := l.newClient(owner, invite, flow, onResponse, onError)
	c.state, c.sibling = proceeding, siblingOf(invite)
	c.enlist()
	return c
}

func (l *Layer) newClient(owner *queue.Queue, req *sipmsg.Message, flow transport.Flow, onResponse func(*sipmsg.Message), onError func(error)) *Client {
	c := &Client{
		machine:    machine{layer: l, owner: owner, key: clientKey(req, flow.Remote.Addr()), flow: flow},
		onResponse: onResponse,
		onError:    onError,
	}
	c.failed = func(err error) { owner.Do(func() { c.fail(err) }) }
	return c
}

// enlist enters the transaction in the table. If it cannot, the transaction fails.
func (c *Client) enlist() bool {
	err := insert(c.layer, c.layer.clients, c.key, c)
	if err != nil {
		c.failed(err)
	}
	return err == nil
}

func siblingOf(invite *sipmsg.Message) *sipmsg.Message {
	return invite.Extract("Via", "Route", "From", "To", "Call-ID", "CSeq")
}

// Cancel cancels an INVITE that has no final response, with a Reason header for
// each of reasons. The CANCEL waits for a provisional response (RFC 3261 §9.1),
// and the transaction fails with ErrTimeout if no final one follows in 64×T1.
func (c *Client) Cancel(reasons ...string) {
	if !c.isInvite() || !c.pending() || c.cancelled {
		return
	}
	c.cancelled, c.reasons = true, reasons
	if c.state == proceeding {
		c.sendCancel()
	}
}

// Close ends the transaction. It sends nothing more and makes no more callbacks.
func (c *Client) Close() {
	c.enter(terminated)
	c.last, c.sibling, c.onResponse, c.onError = nil, nil, nil, nil
	remove(c.layer, c.layer.clients, c.key, c)
}

func (c *Client) awaitFinal() {
	c.deadline = c.owner.AfterFunc(c.layer.timers.Timeout(), func() { c.fail(ErrTimeout) })
}

func (c *Client) fail(err error) {
	if !c.pending() {
		return
	}
	onError := c.onError
	c.Close()
	if onError != nil {
		onError(err)
	}
}

// derive returns the INVITE's CANCEL or ACK (RFC 3261 §9.1, §17.1.1.3).
func (c *Client) derive(method string) *sipmsg.Message {
	req := c.sibling.Clone()
	number, _ := req.CSeq()
	req.Method = method
	req.Set("Via", req.First("Via"))
	req.Push("Max-Forwards", "70")
	req.SetCSeq(number, method)
	return req
}

func (c *Client) sendCancel() {
	req := c.derive(sipmsg.Cancel)
	for _, reason := range c.reasons {
		req.Add("Reason", reason)
	}
	c.layer.NewClient(c.owner, req, c.flow, nil, nil)
	c.awaitFinal()
}

func (c *Client) receive(resp *sipmsg.Message) {
	onResponse := c.onResponse
	success := resp.Status/100 == 2
	switch {
	case c.pending() && resp.Status < 200:
		c.proceed()
	case c.pending():
		c.complete(resp)
	case c.state == completed && resp.Status >= 300:
		c.transmit() // the ACK, if this is an INVITE
		return
	case !success:
		return
	}
	if onResponse != nil {
		onResponse(resp)
	}
}

func (c *Client) proceed() {
	if c.state == trying && c.isInvite() {
		c.enter(proceeding)
		c.last = nil
		if c.cancelled {
			c.sendCancel()
		}
	}
	c.state = proceeding
}

func (c *Client) complete(resp *sipmsg.Message) {
	timers := c.layer.timers
	c.last = nil
	switch {
	case !c.isInvite():
		c.enter(completed)
		c.onResponse = nil
		c.linger(timers.T4, c.Close) // Timer K
	case resp.Status < 300:
		c.enter(accepted)
		c.deadline = c.owner.AfterFunc(timers.Timeout(), c.Close) // Timer M
	default:
		// onResponse stays: a proxy sends on a fork's 2xx even after a failure
		// (RFC 3261 §16.7), and that call must still be ended.
		c.enter(completed)
		ack := c.derive(sipmsg.Ack)
		ack.Set("To", resp.Get("To"))
		c.last = ack.Bytes()
		c.transmit()
		c.linger(max(timerD, timers.Timeout()), c.Close)
	}
	c.sibling, c.reasons, c.onError = nil, nil, nil
}
