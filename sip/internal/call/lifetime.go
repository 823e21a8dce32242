package call

import (
	"strconv"
	"time"

	"github.com/xrsbc/xrsbc/internal/queue"
	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

// lifetime has the timers that end a call. It belongs to the call's queue.
type lifetime struct {
	queue  *queue.Queue
	expire func(*refusal.Refusal)
	// deadline is the ring timeout, and then the maximum duration.
	deadline, sessionExpiry    *queue.Timer
	answeredAt, sessionExpires time.Time
}

// limit sets the deadline.
func (l *lifetime) limit(d time.Duration, why *refusal.Refusal) {
	l.deadline.Stop()
	l.deadline = l.queue.AfterFunc(d, func() { l.expire(why) })
}

// mayRingOn reports whether a provisional response restarts the ring timeout of an
// INVITE that began then (RFC 3261 §16.7). Without a bound, a peer could ring for ever.
func (e *Env) mayRingOn(began time.Time) bool { return time.Since(began) < e.MaxDuration }

func (l *lifetime) answer(at time.Time, maxDuration time.Duration) {
	l.answeredAt = at
	l.limit(time.Until(at.Add(maxDuration)), refusal.MaxDuration)
}

func (l *lifetime) stop() {
	l.deadline.Stop()
	l.sessionExpiry.Stop()
}

// In both modes the peers refresh the session themselves, and the SBC plays the
// part that RFC 4028 §8 gives a proxy.

// seconds reads Session-Expires or Min-SE. It returns 0 if that is missing or malformed.
func seconds(m *sipmsg.Message, header string) (int, sipmsg.Params) {
	value, params := sipmsg.SplitParams(m.Get(header))
	if value == "" {
		return 0, ""
	}
	n, err := strconv.ParseUint(value, 10, 31)
	if err != nil {
		return 0, ""
	}
	return int(n), params
}

// vetSessionInterval refuses an interval that is too short, or lengthens it if
// the sender would not understand the refusal (RFC 4028 §8.1).
func vetSessionInterval(req *sipmsg.Message, least time.Duration) *refusal.Refusal {
	interval, params := seconds(req, "Session-Expires")
	shortest := int((least + time.Second - 1) / time.Second)
	if !sipmsg.RefreshesTarget(req.Method) || interval == 0 || interval >= shortest {
		return nil
	}
	if supportsTimer(req) {
		r := &refusal.Refusal{Status: 422, Label: "session_interval", Header: "Min-SE", Value: strconv.Itoa(shortest)}
		return r.Because("The session interval of %d s is under the least that is accepted, %d s.", interval, shortest)
	}
	theirs, _ := seconds(req, "Min-SE")
	value := strconv.Itoa(max(shortest, theirs))
	req.Set("Min-SE", value)
	req.Set("Session-Expires", value+string(params))
	return nil
}

func supportsTimer(req *sipmsg.Message) bool {
	return req.HasToken("Supported", "timer") || req.HasToken("Require", "timer")
}

// refreshSession restarts the session timer at the 2xx to an INVITE or UPDATE,
// or stops it. If only the requester has timers, res tells it to refresh (RFC 4028 §8.2).
func (l *lifetime) refreshSession(req, res *sipmsg.Message) {
	l.expireSessionAt(time.Time{})
	interval, _ := seconds(res, "Session-Expires")
	if interval == 0 {
		interval, _ = seconds(req, "Session-Expires")
		if interval == 0 || !supportsTimer(req) {
			return
		}
		res.Set("Session-Expires", strconv.Itoa(interval)+";refresher=uac")
		res.Add("Require", "timer")
	}
	l.expireSessionAt(time.Now().Add(time.Duration(interval) * time.Second))
}

// expireSessionAt sets the session timer. The zero time stops it.
func (l *lifetime) expireSessionAt(when time.Time) {
	l.sessionExpiry.Stop()
	l.sessionExpires = when
	if !when.IsZero() {
		l.sessionExpiry = l.queue.AfterFunc(time.Until(when), func() { l.expire(refusal.SessionExpired) })
	}
}
