package analyze

import (
	"fmt"

	"github.com/xrsbc/xrsbc/internal/capture"
)

// Summary tells how much of a capture was understood.
type Summary struct {
	capture.Stats
	Calls int64
	// Fault is why the capture could not be read to its end, or nil.
	Fault error
	// Copies counts the RTP and RTCP packets that had been seen at another place.
	Copies int64
	// UnreadSIP counts the places where part of a SIP message was not captured.
	UnreadSIP int64
	// Displaced counts the calls that were reported early to make room for others.
	Displaced int64
}

// Warnings returns a sentence for each reason why the records may be incomplete.
func (s Summary) Warnings() []string {
	var warnings []string
	if s.Fault != nil {
		warnings = append(warnings, fmt.Sprintf("%v; the results stop at frame %d", s.Fault, s.Frames))
	}
	for _, w := range []struct {
		count int64
		what  string
	}{
		{s.UnknownLink, fmt.Sprintf("frames skipped because link type %d is not supported", s.LinkType)},
		{s.Untimed, "frames skipped because they have no time"},
		{s.Malformed, "frames skipped because their headers are malformed or cut short"},
		{s.Unassembled, "datagrams skipped because a fragment is missing"},
		{s.UnreadSIP, "SIP messages that were captured only in part"},
		{s.Displaced, fmt.Sprintf("calls cut short because more than %d ran at once", maxCalls)},
	} {
		if w.count > 0 {
			warnings = append(warnings, fmt.Sprintf("%s: %d", w.what, w.count))
		}
	}
	return warnings
}
