package offeranswer

import (
	"bytes"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/store/record"
)

// request names a request within a dialog. The zero value names none.
type request struct {
	from   mediarelay.Side
	method string
	cseq   uint32
}

// request returns the request that m is, responds to or acknowledges.
func (m Message) request() request {
	switch {
	case m.Status != 0:
		return request{m.From.Other(), m.Method, m.CSeq}
	case m.Method == sipmsg.Ack:
		return request{m.From, sipmsg.Invite, m.CSeq}
	}
	return request{m.From, m.Method, m.CSeq}
}

// dialog is the state of offer and answer between the caller and one fork.
type dialog struct {
	fork  string
	ended bool
	negotiation
	before negotiation // what a refusal of the carrier restores
	// offerless is the latest INVITE, if it left the offer to a response.
	offerless request
}

// negotiation is an offer and its answer. RFC 6337 §2.1 lists the messages that may hold each.
type negotiation struct {
	offerer       mediarelay.Side
	offer, answer []byte    // as they arrived
	carrier       request   // the request that held the offer, or whose response did
	answerInAck   bool      // so a repeated ACK must hold it too
	sent          [2][]byte // the description that each side was last sent
	// unusable is why a provisional response lost its description. It counts if no usable one comes.
	unusable *refusal.Refusal
}

func (n *negotiation) pending() bool { return n.offer != nil && n.answer == nil }

// mayNegotiate reports whether a request of that method, or a response to it, may hold an offer or an answer.
func mayNegotiate(method string) bool {
	return method == sipmsg.Invite || method == sipmsg.Update || method == sipmsg.Prack
}

// request takes a request within a dialog, other than ACK.
func (t *Tracker) request(m Message, body *sipmsg.Message) (r *refusal.Refusal, endsCall bool) {
	d := t.live(m.Fork)
	negotiates := m.Method == sipmsg.Invite || mayNegotiate(m.Method) && body.SDP() != nil
	switch {
	case !negotiates:
		withholdSDP(body)
		if m.Method == sipmsg.Bye && d != nil {
			d.ended = true
		}
		return nil, false
	case d == nil:
		return refusal.NoDialog, false
	case m.Method == sipmsg.Prack && d.pending() && d.offerer != m.From:
		r = t.answer(d, m.From, body)
		return r, r != nil
	case d.pending():
		return refusal.Collision(d.offerer == m.From), false
	}
	return t.open(d, m, body), false
}

// open starts a negotiation with a request that holds an offer, or an INVITE that asks for one.
func (t *Tracker) open(d *dialog, m Message, body *sipmsg.Message) *refusal.Refusal {
	if body.SDP() == nil {
		d.negotiation, d.offerless = negotiation{}, m.request()
		return nil
	}
	r := t.offer(d, m, body)
	if r == nil && m.Method == sipmsg.Invite {
		d.offerless = request{}
	}
	return r
}

// response returns why m ends the call, or why it has lost its description.
func (t *Tracker) response(m Message, body *sipmsg.Message) (r, dropped *refusal.Refusal) {
	req, d := m.request(), t.live(m.Fork)
	setsUp := t.start != nil && req == t.first
	switch {
	case setsUp && m.Status >= 300:
		t.EndEarlyDialogs()
	case setsUp && m.Status > 100:
		d = t.join(m)
	case d != nil && m.Status >= 300:
		t.rollBack(d, req)
	}
	if d == nil || m.Status >= 300 || !mayNegotiate(m.Method) {
		withholdSDP(body)
		return nil, nil
	}
	r = t.describe(d, m, body)
	switch {
	case r != nil && m.Status < 200 && r.Reason != record.Policy:
		// Early media often comes from another machine than the call's, so the 2xx may yet be good.
		// Only a trunk's policy ends the call now, before anyone has picked up.
		d.unusable = r
		body.DropSDP()
		return nil, r
	case r != nil || m.Status < 200:
		return r, nil
	}
	return t.settle(d, req, setsUp), nil
}

// describe takes any description in a 1xx or 2xx.
func (t *Tracker) describe(d *dialog, m Message, body *sipmsg.Message) *refusal.Refusal {
	req := m.request()
	switch isCarrier := d.carrier == req; {
	case body.SDP() == nil:
	case isCarrier && d.offerless != req:
		return t.answer(d, m.From, body)
	case d.offerless == req && (d.offer == nil || isCarrier && d.pending()):
		return t.offer(d, m, body)
	case m.Method == sipmsg.Invite && d.sent[req.from] != nil:
		// A repeat of what a PRACK or UPDATE has since dealt with (RFC 6337 §3.1.1).
		replaceSDP(body, d.sent[req.from])
	default:
		// It answers nothing. With port 0, a peer that acts on it would stop its media.
		body.DropSDP()
	}
	return nil
}

// settle applies a dialog's descriptions at a 2xx, which need not repeat them.
func (t *Tracker) settle(d *dialog, req request, answersCall bool) *refusal.Refusal {
	unanswered := d.carrier == req && d.offerless != req && d.pending()
	switch {
	case d.unusable != nil && (unanswered || d.offerless == req && d.offer == nil):
		return d.unusable
	case unanswered && answersCall:
		// Some switches change their tag and do not repeat the answer. The media keeps the last that it had.
		d.negotiation, t.focused = negotiation{}, d
	case unanswered:
		t.rollBack(d, req)
	case answersCall:
		if r := t.focus(d); r != nil {
			return r
		}
	}
	if answersCall {
		t.start, t.dialogs, t.answered = nil, []*dialog{d}, true
	}
	return nil
}

// ack takes the answer to a late offer. Any other description in an ACK means
// nothing, and is dropped in case the far side acts on it.
func (t *Tracker) ack(m Message, body *sipmsg.Message) *refusal.Refusal {
	d := t.live(m.Fork)
	isLate := d != nil && t.answered && d.carrier == m.request() && d.offerless == d.carrier
	switch hasSDP := body.SDP() != nil; {
	case isLate && d.pending() && hasSDP:
		d.answerInAck = true
		return t.answer(d, m.From, body)
	case isLate && d.pending():
		return refusal.BadSDP
	case isLate && d.answerInAck:
		replaceSDP(body, d.sent[m.From.Other()])
	case hasSDP:
		body.DropSDP()
	}
	return nil
}

func (t *Tracker) offer(d *dialog, m Message, body *sipmsg.Message) *refusal.Refusal {
	if r := t.focus(d); r != nil {
		return r
	}
	sdp := body.SDP()
	out, err := t.media.Offer(m.From, sdp)
	if err != nil {
		return refusal.OfMedia(m.From, err)
	}
	if !d.pending() { // or else a response is repeating its offer
		d.before = d.negotiation
		d.before.carrier = request{} // the media can undo only the latest offer
	}
	d.negotiation = negotiation{offerer: m.From, offer: sdp, carrier: m.request(), sent: d.sent}
	d.sent[m.From.Other()] = out
	replaceSDP(body, out)
	return nil
}

func (t *Tracker) answer(d *dialog, from mediarelay.Side, body *sipmsg.Message) *refusal.Refusal {
	// A repeated answer must not take the media back from a later fork.
	if sdp := body.SDP(); !bytes.Equal(sdp, d.answer) {
		if r := t.focus(d); r != nil {
			return r
		}
		out, err := t.media.Answer(from, sdp)
		if err != nil {
			return refusal.OfMedia(from, err)
		}
		d.answer, d.sent[from.Other()] = sdp, out
	}
	replaceSDP(body, d.sent[from.Other()])
	return nil
}

// rollBack undoes the offer that req carried, unless a later one has replaced it.
func (t *Tracker) rollBack(d *dialog, req request) {
	if d.carrier != req {
		return
	}
	if t.focused == d {
		t.media.Rollback()
	}
	d.negotiation = d.before
}

// focus makes the media follow d. A call has one media session however often it
// forks, so turning to a fork means playing its offer and answer again.
func (t *Tracker) focus(d *dialog) *refusal.Refusal {
	was := t.focused
	t.focused = d
	if was == d || d.offer == nil {
		return nil
	}
	var err error
	if was.offerer != d.offerer || !bytes.Equal(was.offer, d.offer) {
		_, err = t.media.Offer(d.offerer, d.offer)
	}
	if err == nil && d.answer != nil {
		_, err = t.media.Answer(d.offerer.Other(), d.answer)
	}
	if err != nil {
		return refusal.OfMedia(mediarelay.Callee, err) // the forks differ only in its SDP
	}
	return nil
}
