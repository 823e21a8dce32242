package sip

import (
	"bytes"
	"strings"

	"github.com/xrsbc/xrsbc/sip/internal/message"
)

// negotiation is the latest offer of a dialog, and its answer. RFC 6337 §2.1
// lists the messages that may hold each.
type negotiation struct {
	offerer       side
	offer, answer []byte    // as they arrived
	carrier       *exchange // whose request or response held the offer
	sent          [2][]byte // the description that each side was last sent
}

func (n *negotiation) pending() bool { return n.offer != nil && n.answer == nil }

// negotiateRequest passes the description in the request, if any, through the media session.
func (x *exchange) negotiateRequest(d *dialog) *refusal {
	req, n := x.request, &d.sdp
	hasSDP := req.SDP() != nil
	switch {
	case req.Method != message.Invite && (!hasSDP || req.Method != message.Update && req.Method != message.Prack):
		withholdSDP(req)
		return nil
	case req.Method == message.Prack && n.pending() && n.offerer != x.from:
		r := x.call.answer(d, x.from, req)
		if r != nil {
			x.refuse(r)
			x.call.abort(r)
		}
		return r
	case n.pending():
		return x.collideWith(n.offerer)
	case !hasSDP:
		*n = negotiation{} // the offer will come in a response
		return nil
	}
	x.offered = true
	return x.offer(d, x.from, req)
}

// negotiateResponse does the same for a response. After a refusal the call
// cannot go on, because the responder takes the matter as settled.
func (x *exchange) negotiateResponse(d *dialog, res *message.Message) *refusal {
	c, n, from := x.call, &d.sdp, x.from.Other()
	isInvite := x.request.Method == message.Invite
	if res.Status >= 300 {
		x.rollBack(d)
	}
	if res.Status >= 300 || !c.live(d) || !isInvite && !x.offered {
		withholdSDP(res)
		return nil
	}
	var r *refusal
	switch ours := n.carrier == x; {
	case res.SDP() == nil:
	case ours && x.offered:
		r = c.answer(d, from, res)
	case !x.offered && (n.offer == nil || ours && n.pending()):
		r = x.offer(d, from, res)
	case n.sent[x.from] != nil:
		// A repeat of what a PRACK or UPDATE has since dealt with (RFC 6337 §3.1.1).
		replaceSDP(res, n.sent[x.from])
	default:
		withholdSDP(res)
	}
	if r != nil || !isSuccess(res) {
		return r
	}
	return x.settle(d)
}

// settle applies a dialog's descriptions at a 2xx, which need not repeat them.
func (x *exchange) settle(d *dialog) *refusal {
	c, n := x.call, &d.sdp
	answersCall := c.setup != nil && c.setup.exchange == x
	unanswered := x.offered && n.carrier == x && n.pending()
	switch {
	case unanswered && answersCall:
		// Some switches change their tag and do not repeat the answer. What was last heard stands.
		*n, c.focused = negotiation{}, d
	case unanswered:
		x.rollBack(d)
	case answersCall:
		return c.focus(d)
	}
	return nil
}

// negotiateAck takes the answer to a late offer. Any other description in an
// ACK means nothing, and is dropped in case the far side acts on it.
func (c *call) negotiateAck(d *dialog, from side, ack *message.Message) *refusal {
	owed := c.live(d) && d.sdp.pending() && d.sdp.carrier == d.invite
	switch hasSDP := ack.SDP() != nil; {
	case owed && hasSDP:
		c.saveSoon()
		return c.answer(d, from, ack)
	case owed:
		return badSDP
	case hasSDP:
		ack.Body = nil
		ack.Del("Content-Type")
	}
	return nil
}

func (x *exchange) offer(d *dialog, from side, m *message.Message) *refusal {
	c, n, sdp := x.call, &d.sdp, m.SDP()
	if r := c.focus(d); r != nil {
		return r
	}
	out, err := c.media.Offer(from, sdp)
	if err != nil {
		return mediaRefusal(err)
	}
	if n.carrier != x {
		x.before = *n
		x.before.carrier = nil // or each exchange would keep the one before it in memory
	}
	n.offerer, n.offer, n.answer, n.carrier = from, sdp, nil, x
	n.sent[from.Other()] = out
	replaceSDP(m, out)
	return nil
}

func (c *call) answer(d *dialog, from side, m *message.Message) *refusal {
	n, sdp := &d.sdp, m.SDP()
	// A repeated answer must not take the media back from a later fork.
	if !bytes.Equal(sdp, n.answer) {
		if r := c.focus(d); r != nil {
			return r
		}
		out, err := c.media.Answer(from, sdp)
		if err != nil {
			return mediaRefusal(err)
		}
		n.answer, n.sent[from.Other()] = sdp, out
	}
	replaceSDP(m, n.sent[from.Other()])
	return nil
}

// rollBack undoes the offer that the exchange carried, unless a later one has replaced it.
func (x *exchange) rollBack(d *dialog) {
	c := x.call
	if d.sdp.carrier != x || !c.live(d) {
		return
	}
	if c.focused == d {
		c.media.Rollback()
	}
	d.sdp = x.before
}

// focus makes the media follow d. A call has one media session however often it
// forks, so turning to a fork means playing its offer and answer again.
func (c *call) focus(d *dialog) *refusal {
	was, n := &c.focused.sdp, &d.sdp
	c.focused = d
	if was == n || n.offer == nil {
		return nil
	}
	var err error
	if was.offerer != n.offerer || !bytes.Equal(was.offer, n.offer) {
		_, err = c.media.Offer(n.offerer, n.offer)
	}
	if err == nil && n.answer != nil {
		_, err = c.media.Answer(n.offerer.Other(), n.answer)
	}
	if err != nil {
		return mediaRefusal(err)
	}
	return nil
}

// withholdSDP takes the addresses out of a description that is neither offer nor answer.
func withholdSDP(m *message.Message) { m.EditSDP(withoutMedia) }

// replaceSDP puts sdp in the place of the first description in m. Any other is
// withheld, because its media would pass the SBC by.
func replaceSDP(m *message.Message, sdp []byte) {
	replaced := false
	m.EditSDP(func(old []byte) []byte {
		if replaced {
			return withoutMedia(old)
		}
		replaced = true
		return sdp
	})
}

// withoutMedia returns a description with the streams and formats of sdp, but
// port 0 and no address. As an answer it declines them all, and anywhere else it
// lists capabilities (RFC 3264 §6, §9).
func withoutMedia(sdp []byte) []byte {
	out := []byte("v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\nc=IN IP4 0.0.0.0\r\nt=0 0\r\n")
	for line := range strings.Lines(string(sdp)) {
		fields := strings.Fields(line)
		switch {
		case len(fields) > 2 && strings.HasPrefix(fields[0], "m="):
			fields[1] = "0"
		case len(fields) > 1 && (strings.HasPrefix(fields[0], "a=rtpmap:") || strings.HasPrefix(fields[0], "a=fmtp:")):
		default:
			continue
		}
		out = append(out, strings.Join(fields, " ")+"\r\n"...)
	}
	return out
}

// hasType reports whether the Content-Type of m starts with prefix.
func hasType(m *message.Message, prefix string) bool {
	return strings.HasPrefix(strings.ToLower(m.Get("Content-Type")), prefix)
}
