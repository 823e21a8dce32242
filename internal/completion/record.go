package completion

import "github.com/xrsbc/xrsbc/store/record"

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

// OfCallee judges the callee's trunk. The SBC's own refusal says nothing of a trunk that was not asked.
func OfCallee(c *record.Call) (completed, known bool) {
	if c.DurationMS == nil && c.Attempts != nil && len(c.Attempts) == 0 {
		return false, false
	}
	return OfCall(c)
}

// OfFailover judges the last attempt on a trunk that a call then left for another.
func OfFailover(last *record.Attempt) (completed bool) {
	return last.Completed != nil && *last.Completed
}
