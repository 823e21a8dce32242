package phone

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"

	"github.com/emiago/sipgo/sip"
)

// ring starts the callee's side of a call.
func (a *Agent) ring(invite *sip.Request, from netip.AddrPort) {
	invite.To().Params.Add("tag", rand.Text())
	c := a.newCall(invite.CallID().Value(), invite.Recipient.User, from)
	c.invite, c.RemoteSDP = invite, invite.Body()
	c.local, c.remote = invite.To().AsFrom(), invite.From().AsTo()
	c.target, c.routes = invite.Contact().Address, recordRoutes(invite)
	if len(a.ringing) == maxRinging {
		c.refuse(sip.StatusBusyHere, "Busy Here")
		return
	}
	c.reply(sip.NewResponseFromRequest(invite, sip.StatusRinging, "Ringing", nil))
	a.ringing <- c
}

// Answer aims media at the offer of a call from [Agent.Accept], answers with
// it, and returns once the caller has acknowledged that.
func (c *Call) Answer(ctx context.Context, media *Media) error {
	if c.decided.Swap(true) {
		return errors.New("the call is no longer ringing")
	}
	if err := media.SetRemote(c.RemoteSDP); err != nil {
		c.refuse(sip.StatusNotAcceptableHere, "Not Acceptable Here")
		return err
	}
	ok := sip.NewResponseFromRequest(c.invite, sip.StatusOK, "OK", nil)
	c.describe(ok, media)
	if err := c.sendUntil(ctx, ok, c.confirmed.Done()); err != nil {
		return fmt.Errorf("waiting for ACK: %w", err)
	}
	return nil
}

// answerAgain accepts a re-INVITE with the media that the call has.
func (c *Call) answerAgain(invite *sip.Request) {
	c.mu.Lock()
	media := c.media
	c.mu.Unlock()
	response := sip.NewResponseFromRequest(invite, sip.StatusNotAcceptableHere, "Not Acceptable Here", nil)
	if media != nil && media.SetRemote(invite.Body()) == nil {
		response = sip.NewResponseFromRequest(invite, sip.StatusOK, "OK", nil)
		c.describe(response, media)
	}
	c.agent.send(response, c.peer)
}

func (c *Call) refuse(status int, reason string) {
	c.reply(sip.NewResponseFromRequest(c.invite, status, reason, nil))
	c.end()
}
