package stack

import (
	"hash/maphash"
	"sync"

	"github.com/xrsbc/xrsbc/internal/recent"
	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// maxChallengers is how many unanswered challenges are sure to be remembered. At most twice as many are.
const maxChallengers = 8192

// challengers remembers which target made each challenge that was passed on to a
// sender, as only that target knows the nonce. The zero value is ready for use.
type challengers struct {
	mu    sync.Mutex
	byKey recent.Map[uint64, *challenger]
}

type challenger struct {
	trunk string
	hop   trunk.Hop
}

func (c *challengers) put(key uint64, who challenger) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.byKey.Limit = maxChallengers
	c.byKey.Put(key, &who)
}

// take returns the challenger, or nil, and forgets it.
func (c *challengers) take(key uint64) *challenger {
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.byKey.Delete(key)
	return c.byKey.Get(key)
}

var challengeSeed = maphash.MakeSeed()

// challengeKey is the same for a request and its retry with credentials (RFC 3261 §22.2).
func (in *Incoming) challengeKey() uint64 {
	return maphash.Comparable(challengeSeed, [...]string{in.Source.Remote.Addr().String(), in.Request.CallID(), in.Request.Method})
}

// NoteChallenge is told that the sender is being passed a challenge to an attempt.
func (in *Incoming) NoteChallenge(a *Attempt) {
	in.Stack.challengers.put(in.challengeKey(), challenger{a.Trunk.Name, a.Hop})
}

// HasCredentials reports whether the sender has answered a challenge in the request.
func (in *Incoming) HasCredentials() bool {
	return in.Request.Has("Authorization") || in.Request.Has("Proxy-Authorization")
}

// Route returns where the routes send the request. One that answers a challenge goes first to the target that made it.
func (in *Incoming) Route(from *trunk.Trunk) (trunk.Destination, *refusal.Refusal) {
	to, r := in.Routing.Route(in.Request, from, in.Stack.Transport)
	if r == nil && in.HasCredentials() {
		if who := in.Stack.challengers.take(in.challengeKey()); who != nil {
			to = to.Prefer(who.trunk, who.hop)
		}
	}
	return to, r
}
