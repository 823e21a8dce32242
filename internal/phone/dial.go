package phone

import (
	"context"
	"crypto/rand"
	"errors"
	"net/netip"
	"slices"

	"github.com/emiago/sipgo/sip"
)

// Dial calls a number by way of peer, offers media, and returns once the call
// is answered and media is aimed at the answer. A refusal is a [*StatusError].
func (a *Agent) Dial(ctx context.Context, peer netip.AddrPort, number string, media *Media) (*Call, error) {
	c := a.newCall(rand.Text(), number, peer)
	c.local = sip.FromHeader{Address: a.uri(a.user)}
	c.local.Params.Add("tag", rand.Text())
	c.target = uriAt(number, peer)
	c.remote = sip.ToHeader{Address: c.target}

	response, err := c.sendInvite(ctx, media)
	if err != nil {
		c.end()
		return nil, err
	}
	c.RemoteSDP = response.Body()
	if err := media.SetRemote(c.RemoteSDP); err != nil {
		return nil, errors.Join(err, c.HangUp(ctx))
	}
	return c, nil
}

// Reinvite offers media in place of the call's, and aims it at the answer.
func (c *Call) Reinvite(ctx context.Context, media *Media) error {
	response, err := c.sendInvite(ctx, media)
	if err != nil {
		return err
	}
	return media.SetRemote(response.Body())
}

func (c *Call) sendInvite(ctx context.Context, media *Media) (*sip.Response, error) {
	invite := c.request(sip.INVITE)
	c.describe(invite, media)
	response, err := c.transact(ctx, invite)
	if response != nil {
		c.acknowledge(invite, response)
	}
	return response, err
}

func (c *Call) acknowledge(invite *sip.Request, response *sip.Response) {
	c.mu.Lock()
	first := !c.remote.Params.Has("tag")
	c.remote = *response.To()
	if contact := response.Contact(); contact != nil && response.IsSuccess() && first {
		c.target, c.routes = contact.Address, recordRoutes(response)
		slices.Reverse(c.routes)
	}
	c.mu.Unlock()

	ack := c.request(sip.ACK)
	if !response.IsSuccess() {
		ack.ReplaceHeader(invite.Via()) // part of the INVITE's transaction (RFC 3261 §17.1.1.3)
	}
	c.reply(ack)
}

// reply sends a message that is to be sent again whenever its cause is repeated.
func (c *Call) reply(message sip.Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.repeat = message
	c.agent.send(message, c.peer)
}
