package ng

import (
	"errors"
	"fmt"
	"hash/maphash"
	"sync"

	"github.com/xrsbc/xrsbc/internal/bencode"
)

// OpenSIPS picks the node for each command by its Call-ID, and need not remember that an offer
// failed over. So the rest of a call that was refused for load is refused alike, to follow it.

// maxReferrals is the least number of refused calls that are remembered, and half of the most.
const maxReferrals = 1 << 15

var errReferred = fmt.Errorf("%w: the call was left to another node", errLoadLimit)

// referrals holds hashes of the Call-IDs that were left to another node.
type referrals struct {
	mu            sync.Mutex
	recent, older map[uint64]struct{}
}

var referralSeed = maphash.MakeSeed()

// set says whether a call is another node's.
func (r *referrals) set(callID string, referred bool) {
	key := maphash.String(referralSeed, callID)
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.recent, key)
	delete(r.older, key)
	if !referred {
		return
	}
	if r.recent == nil || len(r.recent) == maxReferrals {
		r.recent, r.older = map[uint64]struct{}{}, r.recent
	}
	r.recent[key] = struct{}{}
}

func (r *referrals) has(callID string) bool {
	key := maphash.String(referralSeed, callID)
	r.mu.Lock()
	defer r.mu.Unlock()
	_, recent := r.recent[key]
	_, older := r.older[key]
	return recent || older
}

// handleOrRefer handles a command, unless its call is another node's. A first offer is always tried.
func (o *owner) handleOrRefer(cmd *command) (bencode.Dict, error) {
	if len(o.calls) > 0 || cmd.takesLoadLimit {
		return o.handle(cmd)
	}
	referrals := &o.server.referrals
	if (cmd.verb != verbOffer || cmd.toTag != "") && referrals.has(o.callID) {
		return nil, errReferred
	}
	values, err := o.handle(cmd)
	if cmd.verb == verbOffer {
		referrals.set(o.callID, errors.Is(err, errLoadLimit))
	}
	return values, err
}
