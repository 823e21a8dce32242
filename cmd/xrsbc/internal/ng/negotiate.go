package ng

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

var errNoBranch = errors.New("no branch of the call awaits this answer; another may have taken the call")

func (o *owner) offer(cmd *command) (bencode.Dict, error) {
	c := o.find(cmd)
	if c == nil {
		var err error
		if c, err = o.open(cmd); err != nil {
			return nil, err
		}
	}
	sdp, err := c.offer(cmd)
	c.finishIfEmpty()
	return bencode.Dict{"sdp": sdp}, err
}

func (c *call) offer(cmd *command) (string, error) {
	from, tag := c.parties(cmd)
	b := c.offered(cmd)
	if b != nil && (tag != "" || b.confirmed() || b.Connected && !b.redirectedBy(cmd)) {
		return b.offer(cmd)
	}
	trunks, err := c.owner.server.config().chooseTrunks(cmd, from)
	if err != nil {
		return "", err
	}
	if b != nil && b.uses(trunks) && (b.Deleted.IsZero() || !b.Negotiated || b.Connected) {
		return b.offer(cmd)
	}
	if b != nil { // a failover that the via-branch does not show
		c.closeAll(func(other *branch) bool { return other == b })
	}
	return c.fork(cmd, trunks)
}

// offered returns the branch that an offer is for, or nil if it starts one.
func (c *call) offered(cmd *command) *branch {
	from, tag := c.parties(cmd)
	if tag == "" {
		return c.branch(func(b *branch) bool { return b.Via == cmd.via })
	}
	if b := c.branch(func(b *branch) bool { return b.calleeTag() == tag && b.Deleted.IsZero() }); b != nil {
		return b
	}
	// An unknown tag is either another fork's late offer, or that of a callee
	// whose early answer another on the same branch has overtaken.
	return c.branch(
		func(b *branch) bool { return b.calleeTag() == tag },
		func(b *branch) bool {
			return b.Negotiated && !b.confirmed() && (from == mediarelay.Caller || b.Offer.From == mediarelay.Caller)
		})
}

// fork makes a branch for an offer.
func (c *call) fork(cmd *command, trunks [2]*mediarelay.Trunk) (string, error) {
	if len(c.branches) == maxBranches {
		return "", errBranches
	}
	b := c.addBranch(cmd.via, trunks)
	sdp, err := b.offer(cmd)
	switch {
	case errors.Is(err, mediarelay.ErrNoPorts):
		c.remove(b) // the record is left to the node that takes the call
		return "", fmt.Errorf("%w: %w", errLoadLimit, err)
	case errors.As(err, new(*sdpxr.MissingError)):
		c.closeFor(b, record.Policy)
	case err != nil:
		c.closeFor(b, record.Rejected)
	}
	return sdp, err
}

// redirectedBy reports whether the caller's offer has a say in the choice of trunks.
func (b *branch) redirectedBy(cmd *command) bool {
	return cmd.direction != [2]string{} || !cmd.options.Family.includes(b.Peers[mediarelay.Callee].Trunk.Address)
}

func (b *branch) uses(trunks [2]*mediarelay.Trunk) bool {
	for side, p := range b.Peers {
		if p.Trunk.Name != trunks[side].Name || p.Trunk.Address != trunks[side].Address {
			return false
		}
	}
	return true
}

func (b *branch) offer(cmd *command) (string, error) {
	from, tag := b.call.parties(cmd)
	next := offer{From: from, Via: cmd.via, Digest: sha256.Sum256([]byte(cmd.sdp)), Options: cmd.options}
	last := b.Offer
	// Forks that share a branch must all be offered the same ports and keys.
	repeated := next.From == last.From && next.Digest == last.Digest && next.Options == last.Options &&
		(!last.Answered || tag == "")
	if !repeated {
		sdp, err := b.negotiate(cmd, from, b.session.Offer)
		if err != nil {
			return "", err
		}
		next.Rewritten = sdp
		b.Offer = next
	}
	b.Offer.Via = cmd.via
	b.note(cmd, from)
	b.keep()
	return b.Offer.Rewritten, nil
}

func (o *owner) answer(cmd *command) (bencode.Dict, error) {
	c := o.find(cmd)
	if c == nil {
		return nil, errUnknownCall
	}
	b := c.named(cmd)
	if b == nil {
		// A script need not give the via-branch with both the offer and the answer.
		b = c.branch(func(b *branch) bool {
			return !b.confirmed() && (cmd.via == "" || b.Via == "" || len(c.branches) == 1)
		})
	}
	if b == nil {
		return nil, errNoBranch
	}
	offerer, _ := c.parties(cmd)
	sdp, err := b.negotiate(cmd, offerer.Other(), b.session.Answer)
	if err != nil {
		return nil, err
	}
	b.Negotiated, b.Offer.Answered = true, true
	b.note(cmd, offerer.Other())
	// A 2xx may cross a CANCEL, and then the call goes on; a late 183 changes nothing.
	if b.Deleted.IsZero() || b.Connected {
		b.keep()
	}
	return bencode.Dict{"sdp": sdp}, nil
}

// note keeps what an accepted offer or answer says of the dialogue.
func (b *branch) note(cmd *command, sender mediarelay.Side) {
	if _, tag := b.call.parties(cmd); tag != "" {
		b.Peers[mediarelay.Callee].Tag = tag
	}
	b.Peers[sender].Label = cmp.Or(cmd.label, b.Peers[sender].Label)
	b.Signalled = time.Now()
	b.advance(cmd.status)
}

// chooseTrunks returns the caller's and the callee's trunk for a new branch.
func (c *Config) chooseTrunks(cmd *command, offerer mediarelay.Side) (trunks [2]*mediarelay.Trunk, err error) {
	own := familyOfSDP(cmd.sdp)
	if trunks[offerer], err = c.trunk(cmd.direction[0], own); err != nil {
		return trunks, err
	}
	trunks[offerer.Other()], err = c.trunk(cmd.direction[1], cmp.Or(cmd.options.Family, own))
	return trunks, err
}

func (c *Config) trunk(name string, wanted family) (*mediarelay.Trunk, error) {
	for i, t := range c.Trunks {
		if strings.EqualFold(t.Name, name) {
			return &c.Trunks[i], nil
		}
	}
	if name != "" && !strings.EqualFold(name, c.Defaults[0].Name) {
		return nil, fmt.Errorf("the direction %.64q is not the name of a trunk", name)
	}
	for i, t := range c.Defaults {
		if wanted.includes(t.Address) {
			return &c.Defaults[i], nil
		}
	}
	return &c.Defaults[0], nil
}
