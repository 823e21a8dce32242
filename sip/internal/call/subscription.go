package call

import (
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// A subscription outlives the call whose dialog it shares (RFC 5057 §4.1). After a
// transfer, the NOTIFY that tells how it went often comes after the BYE.

func subscribes(method string) bool { return method == sipmsg.Refer || method == sipmsg.Subscribe }

// countSubscription is told of each request as it is sent on. A refresh counts as a
// new subscription, which only makes the call wait for longer than it need.
func (x *exchange) countSubscription() {
	if l := &x.dialog.legs[x.from.Other()]; subscribes(x.Request.Method) {
		l.Subscriptions = min(l.Subscriptions+1, maxOpenExchanges)
	}
}

// settleSubscription is told of the final response to each request that was sent on.
func (x *exchange) settleSubscription(res *sipmsg.Message) {
	c, d, notifier := x.call, x.dialog, x.from
	var isOver bool
	switch method := x.Request.Method; {
	case subscribes(method):
		notifier, isOver = x.from.Other(), res.Status >= 300 || hasValue(res, "Refer-Sub", "false") // RFC 4488
	case method == sipmsg.Notify && trunk.ChallengeHeader(res.Status) == "":
		isOver = hasValue(x.Request, "Subscription-State", "terminated") || res.Status == refusal.NoDialog.Status
	default:
		return
	}
	if l := &d.legs[notifier]; isOver && l.Subscriptions > 0 {
		l.Subscriptions--
	}
	if isOver || subscribes(x.Request.Method) {
		c.saving.Soon()
	}
	if !d.hasSubscriptions() && c.setup == nil {
		c.StopWaiting()
	}
}

func hasValue(m *sipmsg.Message, header, want string) bool {
	value, _ := sipmsg.SplitParams(m.Get(header))
	return strings.EqualFold(value, want)
}

func (d *dialog) hasSubscriptions() bool {
	return d.legs[caller].Subscriptions+d.legs[callee].Subscriptions > 0
}

// awaitSubscriptions keeps a call that was hung up until they end, or for as long as the target of a transfer may ring.
func (c *Call) awaitSubscriptions(d *dialog) {
	if d.hasSubscriptions() {
		c.holds++
		c.waitFor(c.env.Ring, c.release)
	}
}

// outlivesBye reports whether a request belongs to a subscription that the call is waiting for.
func (c *Call) outlivesBye(req *sipmsg.Message) bool {
	return c.waiting != nil && (req.Method == sipmsg.Notify || req.Method == sipmsg.Subscribe)
}
