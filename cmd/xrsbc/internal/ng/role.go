package ng

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// A command's tags say truly who wrote its SDP. Its verb need not say what the SDP is: to
// rtpengine the two verbs are much alike, so scripts send answers as offers, and both
// proxies mistake an offer in a PRACK. SDP is therefore an answer if the other side's offer
// awaits one, and otherwise an offer. Only a second answer has to be told by its verb.

// exchange handles an offer or an answer as what it really is.
func (o *owner) exchange(cmd *command) (bencode.Dict, error) {
	if c := o.find(cmd); c != nil {
		if c.isOwn(cmd) {
			return bencode.Dict{"sdp": cmd.sdp}, nil
		}
		if c.isMiscast(cmd) {
			cmd.recast()
			defer cmd.recast()
		}
	}
	if cmd.verb == verbOffer {
		return o.offer(cmd)
	}
	return o.answer(cmd)
}

// recast makes an offer the answer with the same sender, or the reverse.
func (c *command) recast() {
	c.fromTag, c.toTag, c.miscast = c.toTag, c.fromTag, !c.miscast
	if c.verb == verbOffer {
		c.verb = verbAnswer
	} else {
		c.verb = verbOffer
	}
}

// sender returns the side that wrote a command's SDP.
func (c *call) sender(cmd *command) mediarelay.Side {
	offerer, _ := c.parties(cmd)
	if cmd.verb == verbAnswer {
		return offerer.Other()
	}
	return offerer
}

// isMiscast reports whether a command has the wrong verb.
func (c *call) isMiscast(cmd *command) bool {
	if cmd.toTag == "" {
		return false
	}
	sender := c.sender(cmd)
	_, tag := c.parties(cmd)
	b := c.answered(cmd)
	switch {
	case b == nil:
		return false
	case cmd.verb == verbAnswer:
		return b.Offer.From == sender && !b.answersAnother(sender)
	case b.calleeTag() != tag && c.branch(func(b *branch) bool { return b.calleeTag() == tag && b.Deleted.IsZero() }) != nil:
		return false // an offer in another fork's dialog
	}
	return b.Offer.From != sender && b.awaits(cmd.sdp, sender, tag)
}

// awaits reports whether SDP that is called an offer, from the side that was last offered to, is its answer.
func (b *branch) awaits(sdp string, sender mediarelay.Side, tag string) bool {
	switch {
	case !b.Negotiated:
		return true
	case b.Offer.Answered: // a 200 after a 183, or another fork's answer
		return b.AnswersByOffer && !b.Offer.undone() && (tag != b.calleeTag() || sdp == b.Peers[sender].SDP)
	}
	return time.Since(b.Signalled) < reofferLife && couldAnswer(b.Offer.Rewritten, sdp)
}

// answersAnother reports whether a side's answer is to an offer that the session does
// not hold: one that was taken for an answer, or that a delete has undone.
func (b *branch) answersAnother(answerer mediarelay.Side) bool {
	return b.Peers[answerer.Other()].SDP != "" && (b.Offer.undone() || b.Offer.Crossed && b.Offer.From == answerer)
}

// offerAgain gives the session a side's last SDP as an offer.
func (b *branch) offerAgain(from mediarelay.Side) error {
	sdp := []byte(b.Peers[from].SDP)
	rewritten, err := b.session.Offer(from, sdp)
	if err == nil {
		b.Offer = offer{From: from, Digest: sha256.Sum256(sdp), Rewritten: string(rewritten)}
	}
	return err
}

// presumeAnswer puts an offer into effect at once, as rtpengine does, by answering it with the
// other side's last SDP. It is for what may itself be an answer, and so get none.
func (b *branch) presumeAnswer() {
	answerer := b.Offer.From.Other()
	if last := b.Peers[answerer].SDP; last != "" && couldAnswer(b.Offer.Rewritten, last) {
		_, err := b.session.Answer(answerer, []byte(last))
		b.Offer.Presumed = err == nil // or else the media stays as it was
	}
}

// couldAnswer reports whether SDP has the form of an answer to an offer: it adds
// no media line (RFC 3264 §6), and leaves no choice of key or of DTLS role.
func couldAnswer(offered, sdp string) bool {
	offer, err := sdpxr.Parse([]byte(offered))
	if err != nil {
		return false
	}
	answer, err := sdpxr.Parse([]byte(sdp))
	if err != nil || len(answer.Media) > len(offer.Media) {
		return false
	}
	return slices.EqualFunc(offer.Media[:len(answer.Media)], answer.Media, func(o, a sdpxr.Media) bool {
		return a.Port == 0 || a.Kind == o.Kind && len(a.Crypto) <= 1 && (a.Handshake == nil || a.Handshake.Setup != "actpass")
	})
}
