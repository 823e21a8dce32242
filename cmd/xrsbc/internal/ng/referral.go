package ng

import (
	"errors"
	"fmt"
	"hash/maphash"
	"sync"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/recent"
)

// OpenSIPS picks the node for each command by its Call-ID, and need not remember that an offer
// failed over. So the rest of a call that was refused for load is refused alike, to follow it.

// maxReferrals is the least number of refused calls that are remembered, and half of the most.
const maxReferrals = 1 << 15

var errReferred = fmt.Errorf("%w: the call was left to another node", errLoadLimit)

// referrals holds hashes of the Call-IDs that were left to another node.
type referrals struct {
	mu    sync.Mutex
	calls recent.Map[uint64, bool]
}

var referralSeed = maphash.MakeSeed()

// set says whether a call is another node's.
func (r *referrals) set(callID string, referred bool) {
	key := maphash.String(referralSeed, callID)
	r.mu.Lock()
	defer r.mu.Unlock()
	if !referred {
		r.calls.Delete(key)
		return
	}
	r.calls.Limit = maxReferrals // here, so that the zero value is ready for use
	r.calls.Put(key, true)
}

func (r *referrals) has(callID string) bool {
	key := maphash.String(referralSeed, callID)
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.calls.Get(key)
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
