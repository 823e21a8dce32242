package stack

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// Progress is how far an attempt has come.
type Progress struct {
	Sent       time.Time
	challenges int  // answered so far on this hop
	rang       bool // it has had a provisional response above 100
}

// Fields describes the stored format.
func (p *Progress) Fields(o *saved.Object) {
	o.Has(saved.Fields{{"sent_at", &p.Sent}, {"challenges", &p.challenges}, {"rang", &p.rang}})
}

// Suspend keeps every delivery as it is, for the next process, however the closing of the transports fails it.
func (s *Stack) Suspend() { s.suspended.Store(true) }

// Suspended reports whether Suspend has been called.
func (s *Stack) Suspended() bool { return s.suspended.Load() }

// Resume starts the delivery with an INVITE that another process sent, and had no final response to.
//
// Unless that is known to be ringing, it is retransmitted. A target that never got it then does,
// and one that did repeats its latest response (RFC 3261 §17.2.1), which may have come meanwhile.
// But one that has answered may take it for a new call (RFC 6026 §1), and so first gets time to
// repeat its 2xx, which it does at doubling intervals up to T2 (RFC 3261 §13.3.1.4).
func (d *Delivery) Resume(a *Attempt) {
	if !a.rang {
		timers := d.Stack.Transactions.Timers()
		d.transmit(a, min(max(time.Since(a.Sent), 0), timers.T2)+timers.T1)
		return
	}
	d.current, a.stack, a.Trunk, a.heard = a, d.Stack, d.Trunk, true
	a.client = d.Stack.Transactions.ResumeClient(d.Queue, a.Request, a.Flow,
		func(res *sipmsg.Message) { d.receive(a, res) },
		func(err error) { d.lose(a, err) })
}
