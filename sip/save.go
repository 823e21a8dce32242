package sip

import (
	"math/rand/v2"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/transaction"
)

const (
	// saveInterval bounds the measurement that a crash loses. Up to saveSpread is
	// taken off it, so that calls which were restored together drift apart.
	saveInterval = 30 * time.Second
	saveSpread   = 5 * time.Second
	// cseqReserve is how many CSeqs a restored leg skips, as they may have been used
	// since it was saved. Using half of them saves it again, which leaves the other
	// half for the time that saving takes.
	cseqReserve = 4 * maxOpenExchanges
)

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

func (c *call) save() {
	c.saving.queued = false
	stopTimer(&c.saving.timer)
	if c.ended.Load() {
		return
	}
	c.saving.timer = c.queue.AfterFunc(saveInterval-rand.N(saveSpread), c.save)
	defer c.contain()
	c.srv.onState(c.recordID(), c.state().encode())
}

func (c *call) state() *savedCall {
	s := &savedCall{
		mode: c.srv.fixed.mode.String(), mark: c.mark, origin: c.origin, details: c.details,
		answeredAt: c.answeredAt, sessionExpires: c.sessionExpires, media: c.media.Save(),
	}
	for i, key := range c.keys {
		s.sides[i] = savedSide{trunk: c.trunks[i].Name, key: key}
	}
	if c.setup == nil {
		d := c.dialogs[0]
		s.unsettled = d.invite != nil && d.invite.answered() && d.sdp.pending()
		for i := range d.legs {
			s.sides[i].leg, c.saving.cseqs[i] = &d.legs[i], d.legs[i].LocalCSeq
		}
	}
	return s
}
