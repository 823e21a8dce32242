package register

import (
	"math/rand/v2"
	"time"
)

// maxRetryAfter keeps one mistaken response from closing a trunk for days.
const maxRetryAfter = time.Hour

// backoff is a pause that doubles with each failure in a row.
type backoff struct{ first, longest time.Duration }

var (
	afterFault = backoff{4 * time.Second, 2 * time.Minute}
	// afterRefusal is slow, because providers lock out an address that keeps sending a wrong password.
	afterRefusal = backoff{2 * time.Minute, 30 * time.Minute}
)

// backoffFor returns the pause that suits a final status, or 0 for no response.
func backoffFor(status int) backoff {
	if status < 300 || status == 408 || status == 480 || status/100 == 5 {
		return afterFault
	}
	return afterRefusal
}

// pause is random within its upper half, so that the clients of a provider that
// has restarted do not all return together (RFC 5626 §4.5).
func (b backoff) pause(failures int) time.Duration {
	const enoughDoublings = 16
	limit := min(b.first<<min(failures-1, enoughDoublings), b.longest)
	return limit - rand.N(limit/2)
}
