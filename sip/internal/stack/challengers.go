package stack

import (
	"hash/maphash"
	"sync"

	"github.com/xrsbc/xrsbc/sip/internal/refusal"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// maxChallengers is how many unanswered challenges are sure to be remembered. At most twice as many are.
const maxChallengers = 8192

// challengers remembers which target made each challenge that was passed on to a
// sender, as only that target knows the nonce. The zero value is ready for use.
type challengers struct {
	mu            sync.Mutex
	recent, older map[uint64]challenger
}

type challenger struct {
	trunk string
	hop   trunk.Hop
}

func (c *challengers) put(key uint64, who challenger) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.recent == nil || len(c.recent) == maxChallengers {
		c.recent, c.older = map[uint64]challenger{}, c.recent
	}
	c.recent[key] = who
}

func (c *challengers) take(key uint64) (who challenger, found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, generation := range [...]map[uint64]challenger{c.older, c.recent} {
		if one, ok := generation[key]; ok {
			who, found = one, true
			delete(generation, key)
		}
	}
	return who, found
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
		if who, ok := in.Stack.challengers.take(in.challengeKey()); ok {
			to = to.Prefer(who.trunk, who.hop)
		}
	}
	return to, r
}
