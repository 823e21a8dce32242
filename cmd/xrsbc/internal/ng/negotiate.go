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
	if c != nil && cmd.toTag == "" && cmd.fromTag == c.CallerTag && c.tookBye() { // the Call-ID is being used again
		c.end(record.Bye)
		c = nil
	}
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
	failed := b != nil && b.Negotiated && !b.Deleted.IsZero() && (!b.Connected || b.Doubt.Cause != refusedOffer)
	if b != nil && (tag != "" || b.confirmed() || b.Connected && !failed && !b.redirectedBy(cmd)) {
		return b.offer(cmd)
	}
	peers := c.owner.server.config().choosePeers(cmd, from)
	if b != nil && b.uses(peers) && !failed {
		return b.offer(cmd)
	}
	if b != nil { // a failover that the via-branch does not show
		c.closeAll(func(other *branch) bool { return other == b })
	}
	return c.fork(cmd, peers)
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
func (c *call) fork(cmd *command, peers [2]peer) (string, error) {
	if len(c.branches) == maxBranches {
		return "", errBranches
	}
	from, _ := c.parties(cmd)
	b := c.addBranch(cmd.via, peers)
	sdp, err := b.offer(cmd)
	switch {
	case errors.Is(err, mediarelay.ErrNoPorts):
		c.remove(b) // the record is left to the node that takes the call
		return "", fmt.Errorf("%w: %w", errLoadLimit, err)
	case errors.As(err, new(*sdpxr.MissingError)):
		c.refuse(b, record.Policy, from, err)
	case err != nil:
		c.refuse(b, record.Rejected, from, err)
	}
	return sdp, err
}

// redirectedBy reports whether the caller's offer has a say in the choice of trunks.
func (b *branch) redirectedBy(cmd *command) bool {
	return cmd.direction != [2]string{} || !cmd.options.Family.includes(b.Peers[mediarelay.Callee].Trunk.Address)
}

func (b *branch) offer(cmd *command) (string, error) {
	from, tag := b.call.parties(cmd)
	next := offer{From: from, Via: cmd.via, Digest: sha256.Sum256([]byte(cmd.sdp)), Options: cmd.options, Miscast: cmd.miscast}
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
		b.remember(cmd, from, sdp)
		if cmd.miscast || b.AnswersByOffer || last.AnswerInDoubt && time.Since(b.Signalled) < reofferLife {
			b.presumeAnswer()
		}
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
	b := c.answered(cmd)
	if b == nil {
		return nil, errNoBranch
	}
	sdp, err := b.answer(cmd)
	return bencode.Dict{"sdp": sdp}, err
}

// answered returns the branch that an answer is for, or nil.
func (c *call) answered(cmd *command) *branch {
	if b := c.named(cmd); b != nil {
		return b
	}
	// A script need not give the via-branch with both the offer and the answer.
	return c.branch(func(b *branch) bool {
		return !b.confirmed() && (cmd.via == "" || b.Via == "" || len(c.branches) == 1)
	})
}

func (b *branch) answer(cmd *command) (string, error) {
	from := b.call.sender(cmd)
	inDoubt := cmd.status == 0 && (b.Offer.Answered || b.Offer.Presumed)
	if b.answersAnother(from) {
		if err := b.offerAgain(from.Other()); err != nil {
			return "", err
		}
	}
	b.place(cmd, from)
	sdp, err := b.negotiate(cmd, from, b.session.Answer)
	if err != nil {
		return "", err
	}
	b.remember(cmd, from, sdp)
	if !cmd.miscast && !inDoubt {
		b.Peers[from.Other()].SDP = ""
	}
	if !b.Offer.Miscast {
		b.Offer.Crossed = cmd.miscast && b.Negotiated && !b.Offer.Answered && !b.AnswersByOffer
		b.AnswersByOffer = cmd.miscast
	}
	b.Negotiated, b.Offer.Answered, b.Offer.AnswerInDoubt = true, true, inDoubt
	b.note(cmd, from)
	// A 2xx may cross a CANCEL, and then the call goes on; a late 183 changes nothing.
	if b.Deleted.IsZero() || b.Connected {
		b.keep()
	}
	return sdp, nil
}

// remember keeps a side's SDP, and what the other side was told in its place.
func (b *branch) remember(cmd *command, from mediarelay.Side, rewritten string) {
	b.Peers[from].SDP = strings.Clone(cmd.sdp) // so as not to keep the whole datagram
	b.Peers[from.Other()].Given = endpointOf(rewritten)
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
