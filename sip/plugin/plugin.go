// Package plugin adds RTCP XR to a SIP proxy or B2BUA that is built on sipgo.
//
// That program, the host, hands a [Plugin] each request and response before it
// forwards it. The plugin applies the XR policy, puts its relay into the SDP,
// measures the media, sends each peer the reports that it is owed, and stores one
// record for each call. It never sends SIP itself.
package plugin

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/offeranswer"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

// Plugin follows the calls of one host. It is safe for concurrent use.
type Plugin struct {
	settings
	relay *mediarelay.Relay
	store *store.Store // nil without a data folder
	table table

	closing  sync.Once
	closeErr error
}

// New starts the relay and opens the store.
func New(cfg Config) (*Plugin, error) {
	s, err := newSettings(cfg)
	if err != nil {
		return nil, fmt.Errorf("plugin: %w", err)
	}
	p := &Plugin{settings: s, table: table{maxRunning: s.MaxCalls, maxEnded: maxEnded, calls: map[leg][]*call{}}}
	if p.relay, err = mediarelay.New(s.Media); err != nil {
		return nil, err
	}
	p.relay.Restored() // no call of an earlier process goes on
	if s.Store.Dir != "" {
		if p.store, err = store.Open(s.Store); err != nil {
			return nil, errors.Join(err, p.relay.Close())
		}
	}
	return p, nil
}

// Forward takes a request or a response of any method, as it arrived, and edits
// its body in place. A retransmission gets the same body again.
//
// If the result is not nil, msg is a request that must not be forwarded: send its
// sender that response, which has the status and any Warning or Retry-After. A
// response or an ACK cannot be refused. If its SDP cannot be relayed, the call ends,
// and the message is left declining the media so that the peers hang up.
//
// Also give Forward any final response that the host makes itself to a forwarded
// request, as when that times out, and each CANCEL, even if sipgo has answered it.
func (p *Plugin) Forward(msg sip.Message) *sip.Response {
	m := read(msg)
	v := p.pass(m)
	setBody(msg, v.Body)
	if req, isRequest := msg.(*sip.Request); isRequest && !req.IsAck() {
		return respond(req, v.Refusal)
	}
	return nil
}

// Bridge is a B2BUA's Forward for responses. res has arrived on one leg, and will
// be passed on as a response to req, which arrived on the other and went through
// Forward. This is how the plugin learns that two legs are one call, whatever their
// Call-IDs, tags and CSeq numbers. The body of res is edited in place.
//
// If the result is not nil, the call has ended: send that response to req in place
// of res, and hang up on the sender of res.
func (p *Plugin) Bridge(res *sip.Response, req *sip.Request) *sip.Response {
	v := p.pass(readBridged(res, req))
	setBody(res, v.Body)
	return respond(req, v.Refusal)
}

// End is for a host that hangs up by itself. It ends the call that msg was part
// of, if that is running, for the reason [record.Operator]. Call it before sending
// the BYEs, so that the peers get their last reports.
func (p *Plugin) End(msg sip.Message) {
	if c, _ := p.table.find(read(msg)); c != nil {
		c.do(func() { c.abort(refusal.EndedByOperator) })
	}
}

// Close ends every call for the reason [record.Shutdown], stops the relay, and
// closes the store as [store.Store.Close] does, which is what ctx limits. Each record
// has by then been given to the store and to [Config.OnEnd]. Later calls are refused.
func (p *Plugin) Close(ctx context.Context) error {
	p.closing.Do(func() {
		for _, c := range p.table.close() {
			c.do(func() {
				c.abort(refusal.ShuttingDown)
				c.forget()
			})
		}
		p.table.unrecorded.Wait()
		p.closeErr = p.relay.Close()
		if p.store != nil {
			p.closeErr = errors.Join(p.closeErr, p.store.Close(ctx))
		}
	})
	return p.closeErr
}

// pass takes a message to its call, which it starts if need be.
func (p *Plugin) pass(m message) (v offeranswer.Verdict) {
	if m.malformed {
		return refuse(m, badRequest)
	}
	c, requester := p.table.find(m)
	if m.invite != nil && (c == nil || requester == mediarelay.Caller && m.CSeq > c.cseq) {
		if c = p.begin(m, c); c == nil {
			return refuse(m, refusal.ShuttingDown)
		}
	}
	if c == nil {
		return withoutCall(m)
	}
	c.do(func() { v = c.pass(m, requester) })
	return v
}

// begin returns the call for an INVITE outside a dialog, or nil if the plugin is
// closed. earlier is the last attempt with the same Call-ID and tag, if there was one.
func (p *Plugin) begin(m message, earlier *call) *call {
	if earlier != nil {
		var answered bool
		earlier.do(func() { answered = !earlier.giveWay() })
		if answered {
			return earlier
		}
	}
	callerTrunk, calleeTrunk := p.trunks(m.invite)
	c := p.table.add(m, func(admitted bool) *call { return newCall(p, m, callerTrunk, calleeTrunk, admitted) })
	if c != nil && earlier != nil {
		earlier.do(earlier.dropChallenged)
	}
	return c
}

// deliver hands over a record. The caller holds no lock, so OnEnd may use the plugin.
func (p *Plugin) deliver(rec *record.Call) {
	defer p.table.unrecorded.Done()
	if p.store != nil {
		p.store.Save(rec)
	}
	if p.OnEnd != nil {
		p.OnEnd(rec)
	}
}
