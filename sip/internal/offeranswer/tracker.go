// Package offeranswer follows the offers and answers of one call (RFC 3264,
// RFC 6337) and passes them through its media session. It knows nothing of
// transactions or transports: it is told of each message that is to be forwarded.
package offeranswer

import (
	"bytes"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

// MaxForks bounds the early dialogs of a call. Hunt groups ring far fewer phones.
const MaxForks = 32

// Media is the part of a [mediarelay.Session] that a Tracker drives. Connecting
// and closing the session are left to its owner.
type Media interface {
	Offer(from mediarelay.Side, sdp []byte) ([]byte, error)
	Answer(from mediarelay.Side, sdp []byte) ([]byte, error)
	Rollback()
}

// Message is what a Tracker needs to know of a request or a response. Whether a
// provisional response is reliable does not matter, as early media follows either kind.
type Message struct {
	From mediarelay.Side // the sender of this message
	// Method and CSeq are from the CSeq header. A response or an ACK must have the
	// number that its request had here, even if a B2BUA has renumbered it.
	Method string
	CSeq   uint32
	Status int // 0 in a request
	// Fork names the dialog: the callee's tag, be it in To or From. The first INVITE has none.
	Fork        string
	ContentType string
	Body        []byte // is never changed, but may be kept
}

// Verdict says what to do with a message.
type Verdict struct {
	// Body is the body to forward. If it has become empty, remove Content-Type too.
	// A description that is neither offer nor answer has lost its addresses.
	Body []byte
	// Refusal, unless nil, says why the message cannot be forwarded.
	Refusal *refusal.Refusal
	// EndsCall is set if the call cannot go on after the refusal, since the sender
	// takes the matter as settled. That is so for responses, and for answers in PRACK and ACK.
	EndsCall bool
	// Dropped, unless nil, says why a provisional response is to go on without its description.
	Dropped *refusal.Refusal
}

// Tracker follows one call. It is not safe for concurrent use.
type Tracker struct {
	media Media   // nil once closed
	first request // the INVITE that began the call
	// start is the dialog that each fork begins as. It is nil before the first INVITE and after the answer.
	start    *dialog
	dialogs  []*dialog // the early ones, and then the one that was answered
	focused  *dialog   // the one whose descriptions the media follows
	answered bool
}

// New returns a Tracker that awaits a call's first INVITE.
func New(media Media) *Tracker { return &Tracker{media: media} }

// Resume returns a Tracker for an answered call with no request under way.
func Resume(media Media, fork string) *Tracker {
	d := &dialog{fork: fork}
	return &Tracker{media: media, dialogs: []*dialog{d}, focused: d, answered: true}
}

// Forward takes each message of the call, of any method, before it is sent on.
// If a forwarded request times out, or is refused locally, give Forward that response too.
//
// The first INVITE, responses to an INVITE and ACKs may be repeated. Other requests may not.
func (t *Tracker) Forward(m Message) Verdict {
	body := &sipmsg.Message{Body: m.Body}
	body.Add("Content-Type", m.ContentType)
	if sdp := body.SDP(); sdp != nil && len(bytes.TrimSpace(sdp)) == 0 {
		body.DropSDP() // a blank description is none, so an INVITE with one asks for an offer
	}
	var v Verdict
	switch {
	case m.Status != 0:
		v.Refusal, v.Dropped = t.response(m, body)
		v.EndsCall = v.Refusal != nil
	case m.Method == sipmsg.Ack:
		v.Refusal = t.ack(m, body)
		v.EndsCall = v.Refusal != nil
	case m.Method == sipmsg.Invite && m.Fork == "" && !t.answered && t.media != nil:
		v.Refusal = t.begin(m, body)
	default:
		v.Refusal, v.EndsCall = t.request(m, body)
	}
	v.Body = body.Body
	return v
}

// Pending reports whether an offer in that dialog awaits its answer.
func (t *Tracker) Pending(fork string) bool {
	d := t.live(fork)
	return d != nil && d.pending()
}

// EndEarlyDialogs is for a failure of the first INVITE that is not forwarded,
// because another target is tried or a challenge is answered.
func (t *Tracker) EndEarlyDialogs() {
	for _, d := range t.dialogs {
		d.ended = d.ended || !t.answered
	}
}

// Forget frees the descriptions of an answered call with no request under way.
// A 2xx or ACK that is repeated after that is no longer given the same body.
func (t *Tracker) Forget() {
	if t.answered && t.media != nil {
		d := t.dialogs[0]
		*d = dialog{fork: d.fork, ended: d.ended}
	}
}

// Close is for the end of the call. No later message reaches the media.
func (t *Tracker) Close() { *t = Tracker{} }

// begin takes the first INVITE, which a proxy may forward to several targets.
func (t *Tracker) begin(m Message, body *sipmsg.Message) *refusal.Refusal {
	if t.start != nil {
		if m.request() != t.first {
			return refusal.NotYet()
		}
		replaceSDP(body, t.start.sent[m.From.Other()])
		return nil
	}
	start := new(dialog)
	t.focused = start
	r := t.open(start, m, body)
	if r == nil {
		t.start, t.first = start, request{m.From, sipmsg.Invite, m.CSeq}
	}
	return r
}

// join returns the dialog of a 1xx or 2xx to the first INVITE, making it if it is new.
// It returns nil for a 1xx of a dialog that has ended, or for which there is no room.
func (t *Tracker) join(m Message) *dialog {
	d := t.find(m.Fork)
	if m.Status < 200 && (d == nil && len(t.dialogs) >= MaxForks || d != nil && d.ended) {
		return nil
	}
	if d == nil {
		d = new(*t.start)
		d.fork = strings.Clone(m.Fork)
		t.dialogs = append(t.dialogs, d)
	}
	d.ended = false
	return d
}

func (t *Tracker) find(fork string) *dialog {
	if i := slices.IndexFunc(t.dialogs, func(d *dialog) bool { return d.fork == fork }); i >= 0 {
		return t.dialogs[i]
	}
	return nil
}

// live returns the dialog of that fork if it may still affect the media, or else nil.
func (t *Tracker) live(fork string) *dialog {
	if d := t.find(fork); d != nil && !d.ended {
		return d
	}
	return nil
}
