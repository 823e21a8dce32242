package plugin

import (
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/xrsbc/xrsbc/internal/ending"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

// details is what signalling adds to the record.
type details struct {
	from, to string
	peers    [2]peer
	dialogs  [2]dialog
	status   int // of the final response to the first INVITE; 0 if unknown

	dialled, asserted *string
	invited           time.Time
	postDialMS        *int64
	cause             ending.Cause
}

func (d *details) noteInvite(invite *sip.Request) {
	d.from, d.to, d.invited = invite.From().Address.String(), invite.To().Address.String(), time.Now()
	var identities sipmsg.Message // which splits a list
	identities.Add("P-Asserted-Identity", header(invite, "P-Asserted-Identity"))
	d.dialled, d.asserted = ending.Number(invite.Recipient.String()), ending.Number(identities.First("P-Asserted-Identity"))
}

// noteProgress is told of each response to the first INVITE.
func (d *details) noteProgress(status int) {
	if d.postDialMS == nil && status > sip.StatusTrying && status != sip.StatusRequestTerminated {
		d.postDialMS = new(time.Since(d.invited).Milliseconds())
	}
}

// notePeer takes the sender of m as one side of the call.
func (c *call) notePeer(side mediarelay.Side, m message) {
	c.details.peers[side], c.details.dialogs[side] = m.sender, m.arrivedOn
	c.setSignalling(side, m.sender.address)
}

// setSignalling lets a side's media come from the host of its signalling.
func (c *call) setSignalling(side mediarelay.Side, address string) {
	if source, err := netip.ParseAddrPort(address); err == nil {
		c.media.SetSignalling(side, source.Addr())
	}
}

// describe adds the details to a record of the media.
func (d *details) describe(rec *record.Call, local netip.AddrPort) {
	rec.CallID, rec.From, rec.To = d.dialogs[mediarelay.Caller].callID, d.from, d.to
	rec.Dialled, rec.Asserted, rec.PostDialDelayMS = d.dialled, d.asserted, d.postDialMS
	d.cause.Fill(&rec.End)
	if d.status != 0 {
		rec.End.SIPStatus = new(d.status)
	}
	tags := [...]string{d.dialogs[mediarelay.Caller].fromTag, d.dialogs[mediarelay.Callee].toTag}
	for side := range rec.Legs {
		l, peer := &rec.Legs[side], d.peers[side]
		l.CallID, l.Tag = d.dialogs[side].callID, tags[side]
		if peer.agent != "" {
			l.UserAgent = &peer.agent
		}
		if peer.address != "" {
			l.Signalling = &record.Signalling{Transport: peer.transport, Remote: peer.address}
			if local.IsValid() {
				l.Signalling.Local = local.String()
			}
		}
	}
}

func role(side mediarelay.Side) record.Role {
	if side == mediarelay.Caller {
		return record.Caller
	}
	return record.Callee
}
