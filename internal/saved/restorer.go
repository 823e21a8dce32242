package saved

import (
	"errors"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
)

// These errors of [Restorer.Restore] mean that nothing has changed.
var (
	ErrPresent = errors.New("the call is here already")
	ErrStopped = errors.New("the server has stopped")
)

// SIPRestorer returns the Restorer of a *sip.Server. Package sip sets it, so that
// this module can reach what is no part of that package's API.
var SIPRestorer func(server any) *Restorer

// Restorer brings saved calls into a server, whether or not it is serving
// others. It is safe for concurrent use.
type Restorer struct {
	Kind string // of calls, for the log
	Log  *slog.Logger
	// Resume has the contract of Restore, and also returns the Call-ID if it could read one.
	// It may run for several IDs at once.
	Resume func(id string, state []byte) (callID string, err error)
	// Save saves a resumed call again, if it is still there, and waits for that.
	Save func(id string)

	mu      sync.Mutex // is held during Resume
	stopped bool
}

// Restore carries on with the call whose record has that ID. After any error but
// ErrPresent and ErrStopped, the call has been given a record that says "recovered".
//
// A server soon forgets a call that has ended, so drop a state when its record is
// written. Restore waits for the call's queue, so no callback of the server may use it.
func (r *Restorer) Restore(id string, state []byte) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped {
		return ErrStopped
	}
	err := r.resume(id, state)
	if err == nil {
		r.Save(id)
	}
	return err
}

func (r *Restorer) resume(id string, state []byte) error {
	callID, err := r.Resume(id, state)
	if err != nil {
		r.Log.Warn("cannot resume a call", "call_id", callID, "id", id, "reason", err)
	}
	return err
}

// RestoreAll restores the calls that a server starts with, by ID. Each is silent
// until its turn, so none is saved again before all have had theirs.
func (r *Restorer) RestoreAll(states map[string][]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var ended atomic.Int64
	forEach(states, func(id string) {
		if r.resume(id, states[id]) != nil {
			ended.Add(1)
		}
	})
	forEach(states, r.Save)
	if len(states) > 0 {
		r.Log.Info("restored "+r.Kind+" calls", "resumed", len(states)-int(ended.Load()), "ended", ended.Load())
	}
}

// forEach uses every processor.
func forEach(states map[string][]byte, do func(id string)) {
	ids := make(chan string, len(states))
	for id := range states {
		ids <- id
	}
	close(ids)
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for id := range ids {
				do(id)
			}
		})
	}
	workers.Wait()
}

// Stop waits for a Restore that is under way, and refuses later ones.
func (r *Restorer) Stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stopped = true
}
