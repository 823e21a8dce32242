package completion

import (
	"strings"

	"github.com/xrsbc/xrsbc/store/record"
)

// NoTargetUp starts the end.detail of a call that was refused because its trunks were down.
// Stored records are told by these words too, so they must not change.
const NoTargetUp = "No target is up in"

// OfCall judges a whole call, by whichever trunk had it last. A failure of the SBC's own counts too.
func OfCall(c *record.Call) (completed, known bool) {
	if c.DurationMS != nil {
		return true, true
	}
	if n := len(c.Attempts); n > 0 && c.Attempts[n-1].Completed != nil {
		return *c.Attempts[n-1].Completed, true
	}
	if c.End.SIPStatus == nil {
		return false, false
	}
	return Of(*c.End.SIPStatus, false, nil)
}

// Unsent reports whether the SBC refused a call without sending an INVITE to any trunk.
func Unsent(c *record.Call) bool {
	return c.DurationMS == nil && c.Attempts != nil && len(c.Attempts) == 0
}

// Withheld reports whether it did so for a reason of its own, such as a limit, which says nothing
// of the callee's trunk. A trunk that is down does fail its calls, or an outage would not show.
func Withheld(c *record.Call) bool {
	return Unsent(c) && (c.End.Detail == nil || !strings.HasPrefix(*c.End.Detail, NoTargetUp))
}

// OfCallee judges the callee's trunk.
func OfCallee(c *record.Call) (completed, known bool) {
	if Withheld(c) {
		return false, false
	}
	return OfCall(c)
}

// OfFailover judges the last attempt on a trunk that a call then left for another.
func OfFailover(last *record.Attempt) (completed bool) {
	return last.Completed != nil && *last.Completed
}
