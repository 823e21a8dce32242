package sip

import (
	"strconv"
	"time"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
)

// In both modes the peers refresh the session themselves, and the SBC plays the
// part that RFC 4028 §8 gives a proxy.

// seconds reads Session-Expires or Min-SE. It returns 0 if that is missing or malformed.
func seconds(m *message.Message, header string) (int, message.Params) {
	value, params := message.SplitParams(m.Get(header))
	if value == "" {
		return 0, ""
	}
	n, err := strconv.ParseUint(value, 10, 31)
	if err != nil {
		return 0, ""
	}
	return int(n), params
}

func (s *Server) shortestSession() int {
	return int((s.timers.MinSessionExpires + time.Second - 1) / time.Second)
}

// vetSessionInterval refuses an interval that is too short, or lengthens it if
// the sender would not understand the refusal (RFC 4028 §8.1).
func (s *Server) vetSessionInterval(req *message.Message) *refusal.Refusal {
	interval, params := seconds(req, "Session-Expires")
	shortest := s.shortestSession()
	if !refreshesTarget(req.Method) || interval == 0 || interval >= shortest {
		return nil
	}
	if supportsTimer(req) {
		return &refusal.Refusal{Status: 422, Label: "session_interval", Header: "Min-SE", Value: strconv.Itoa(shortest)}
	}
	theirs, _ := seconds(req, "Min-SE")
	value := strconv.Itoa(max(shortest, theirs))
	req.Set("Min-SE", value)
	req.Set("Session-Expires", value+string(params))
	return nil
}

func supportsTimer(req *message.Message) bool {
	return req.HasToken("Supported", "timer") || req.HasToken("Require", "timer")
}

// refreshSession restarts the session timer at the 2xx to an INVITE or UPDATE,
// or stops it. If only the requester has timers, res tells it to refresh (RFC 4028 §8.2).
func (c *call) refreshSession(req, res *message.Message) {
	c.expireSessionAt(time.Time{})
	interval, _ := seconds(res, "Session-Expires")
	if interval == 0 {
		if interval, _ = seconds(req, "Session-Expires"); interval == 0 || !supportsTimer(req) {
			return
		}
		res.Set("Session-Expires", strconv.Itoa(interval)+";refresher=uac")
		res.Add("Require", "timer")
	}
	c.expireSessionAt(time.Now().Add(time.Duration(interval) * time.Second))
}

// expireSessionAt sets the session timer. The zero time stops it.
func (c *call) expireSessionAt(when time.Time) {
	stopTimer(&c.sessionExpiry)
	if c.sessionExpires = when; !when.IsZero() {
		c.sessionExpiry = c.queue.AfterFunc(time.Until(when), func() { c.abort(refusal.SessionExpired) })
	}
}
