package sip

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/sip/internal/transaction"
)

// cseqReserve is how many CSeqs a restored leg skips, as they may have been used
// since it was saved. Using half of them saves it again, which leaves the other
// half for the time that saving takes.
const cseqReserve = 4 * maxOpenExchanges

// saving is when a call's state is to be saved next.
type saving struct {
	queued bool
	timer  transaction.Timer
	cseqs  [2]uint32 // of each leg, as last saved
}

// saveSoon saves the call once the present work is done and its messages have left.
func (c *call) saveSoon() {
	if c.srv.onState != nil && !c.saving.queued {
		c.saving.queued = true
		c.queue.Do(c.save)
	}
}

// noteCSeq is told of each CSeq that a request to one side takes.
func (c *call) noteCSeq(to side, cseq uint32) {
	if c.setup == nil && cseq-c.saving.cseqs[to] >= cseqReserve/2 {
		c.saveSoon()
	}
}

func (c *call) save() { c.saveAndWait(saved.FirstWait()) }

func (c *call) saveRoutinely() { c.saveAndWait(saved.Interval) }

func (c *call) saveAndWait(wait time.Duration) {
	c.saving.queued = false
	stopTimer(&c.saving.timer)
	if c.ended.Load() {
		return
	}
	c.saving.timer = c.queue.AfterFunc(wait, c.saveRoutinely)
	defer c.contain()
	c.srv.onState(c.recordID(), saved.Build(func(b []byte) []byte { return c.media.AppendState(c.state().appendTo(b)) }))
}

func (c *call) state() *savedCall {
	s := &savedCall{
		mode: c.srv.fixed.mode.String(), mark: c.mark, origin: c.origin, details: c.details,
		answeredAt: c.answeredAt, sessionExpires: c.sessionExpires,
	}
	for i, key := range c.keys {
		s.sides[i] = savedSide{trunk: c.trunks[i].Name, key: key}
	}
	if c.setup == nil {
		d := c.dialogs[0]
		s.unsettled = d.invite != nil && d.invite.answered() && c.offers.Pending(d.fork)
		for i := range d.legs {
			s.sides[i].leg, c.saving.cseqs[i] = &d.legs[i], d.legs[i].LocalCSeq
		}
	}
	return s
}
