package node

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/ng"
)

const (
	secretFile  = "secret"
	secretBytes = 32
)

// keptCalls returns the state of the calls that an earlier process left, by their records' IDs.
func (n *Node) keptCalls() map[string][]byte {
	states, err := n.store.Kept()
	if err != nil {
		n.log.Error("cannot read the saved calls, so none is resumed", "error", err)
	}
	return states
}

// shares holds the states that each service is to resume.
type shares struct{ sip, ng map[string][]byte }

func (n *Node) share(states map[string][]byte) shares {
	kept := shares{sip: map[string][]byte{}, ng: map[string][]byte{}}
	for id, state := range states {
		if forNG(state, n.cfg.NG.Listen.IsValid(), len(n.cfg.SIP.Listen) > 0) {
			kept.ng[id] = state
		} else {
			kept.sip[id] = state
		}
	}
	return kept
}

// forNG gives a state to the service that made it. If that is now off the
// other gets it, and gives it the record of a call that cannot be resumed.
func forNG(state []byte, hasNG, hasSIP bool) bool { return hasNG && (ng.IsState(state) || !hasSIP) }

// readSecret returns the data folder's random bytes, and makes them at the first
// start. It returns nil if they cannot be stored, which must stop no call.
func (n *Node) readSecret() []byte {
	path := filepath.Join(n.cfg.Store.Dir, secretFile)
	secret, err := os.ReadFile(path)
	// A crash may have cut the first writing short.
	if os.IsNotExist(err) || err == nil && len(secret) != secretBytes {
		secret = make([]byte, secretBytes)
		rand.Read(secret)
		err = os.WriteFile(path, secret, 0o600)
	}
	if err != nil {
		n.log.Warn("cannot keep a secret in the data folder, so a proxy's registrations will not outlive a restart", "error", err)
		return nil
	}
	return secret
}

// pinName tells this data folder's kernel state from any other's on the host. The
// path sets apart a copy of the folder, and the secret another container's folder
// of the same path. The relay uses only a hash of it.
func pinName(dir string, secret []byte) string {
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	return fmt.Sprintf("%s %x", dir, secret)
}
