package saved

import (
	"regexp"
	"time"
)

// savedTime matches a member that is a time. No string does, as appendString sees to.
var savedTime = regexp.MustCompile(`:"\d{4}-\d\d-\d\dT\d\d:\d\d:[\d.]+Z"`)

// Shift returns state with every time in it later by d, for a host whose clock
// is that far ahead of the one that saved it.
func Shift(state []byte, d time.Duration) []byte {
	return savedTime.ReplaceAllFunc(state, func(member []byte) []byte {
		var t time.Time
		if t.UnmarshalJSON(member[1:]) != nil {
			return member
		}
		t = t.Add(d)
		return appendValue([]byte{':'}, &t)
	})
}
