package analyze

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture"
)

// Summary tells how much of a capture was understood.
type Summary struct {
	capture.Stats
	Calls int64
	// Fault is why the capture could not be read to its end, or nil.
	Fault error
	// Copies counts the RTP and RTCP packets that had been seen at another place.
	Copies int64
	// OtherUDP and OtherTCP count the packets that are neither SIP nor a call's media.
	OtherUDP, OtherTCP int64
	// UnreadSIP counts the places where part of a SIP message was not captured.
	UnreadSIP int64
	// Unsent counts the audio packets that entered a relay and did not leave it.
	Unsent int64
	// NeverRelayed counts the calls whose media entered a relay from both sides, and was not seen to leave.
	NeverRelayed int64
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
		{s.TooDeep, fmt.Sprintf("frames skipped because they are inside more than %d tunnels", capture.MaxTunnels)},
		{s.Unassembled, "datagrams skipped because a fragment is missing"},
		{s.UnreadSIP, "SIP messages that were captured only in part"},
		{s.NeverRelayed, "calls in which a relay sent nothing, or the capture left out what it sent"},
		{s.Displaced, fmt.Sprintf("calls cut short because more than %d ran at once", maxCalls)},
	} {
		if w.count > 0 {
			warnings = append(warnings, fmt.Sprintf("%s: %d", w.what, w.count))
		}
	}
	return warnings
}

// Skipped says how many frames held something other than a call, and what, with
// the commonest first. It returns "" if none did.
func (s Summary) Skipped() string {
	const maxNamed = 8
	counts := map[string]int64{"other UDP": s.OtherUDP, "other TCP": s.OtherTCP}
	for protocol, n := range s.Other {
		counts[protocol.String()] += n
	}
	var total int64
	var named []string
	for _, name := range slices.SortedFunc(maps.Keys(counts), func(a, b string) int {
		return cmp.Or(cmp.Compare(counts[b], counts[a]), cmp.Compare(a, b))
	}) {
		total += counts[name]
		if counts[name] > 0 {
			named = append(named, fmt.Sprintf("%s %d", name, counts[name]))
		}
	}
	if total == 0 {
		return ""
	}
	if len(named) > maxNamed {
		named = append(named[:maxNamed], "and others")
	}
	return fmt.Sprintf("frames skipped because they hold no SIP, RTP or RTCP of a call: %d (%s)", total, strings.Join(named, ", "))
}
