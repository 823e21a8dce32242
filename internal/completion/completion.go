// Package completion says whether a network got a call through to its callee.
// Demotion and the totals both go by it.
package completion

import "slices"

// NetworkFaults are the statuses that tell of a fault in the network, rather than of the callee.
var NetworkFaults = []int{408, 500, 502, 503, 504}

// calleeStatuses come from the callee or are about its number, so they show that
// the network did its part (ITU-T E.425 counts them so for its effectiveness ratio).
var calleeStatuses = []int{404, 410, 480, 484, 486, 600, 603, 604}

// Of judges a final status. faults are those that the trunk's configuration adds to
// NetworkFaults. Some, such as a 488, may be the caller's fault and show nothing.
func Of(status int, rang bool, faults []int) (completed, known bool) {
	switch {
	case status < 300, rang && (status == 408 || status == 487): // nobody answered
		return true, true
	case slices.Contains(faults, status), slices.Contains(NetworkFaults, status):
		return false, true
	}
	completed = slices.Contains(calleeStatuses, status)
	return completed, completed
}
