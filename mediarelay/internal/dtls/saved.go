package dtls

import (
	"encoding/json"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay/internal/sdes"
)

// Saved is an association without any handshake that is under way. It holds keys.
type Saved struct {
	terms Terms
	keys  [2]json.RawMessage
}

// Fields lists what is saved.
func (s *Saved) Fields(o *saved.Object) {
	t := &s.terms
	o.Has(saved.Fields{
		{"fingerprints", &t.Fingerprints}, {"tls_id", &t.ID}, {"own_tls_id", &t.OwnID}, {"place", &t.Place}, {"client", &t.Client},
		{"rtp_keys", &s.keys[0]}, {"rtcp_keys", &s.keys[1]},
	})
}

// Save returns what [Saved.Restore] needs.
func (a *Association) Save(now time.Time) *Saved {
	s := &Saved{terms: a.Terms}
	for i := range a.keys {
		if k := a.keys[i].Load(); k != nil {
			s.keys[i] = k.ring.Save(k.cipher, now)
		}
	}
	return s
}

// Age makes the keys look older, which raises the indexes that they go on from.
func (s *Saved) Age(by time.Duration) {
	for i, state := range s.keys {
		if state != nil {
			s.keys[i] = saved.Shift(state, -by)
		}
	}
}

// Restore returns the association. One that had no keys starts afresh.
func (s *Saved) Restore(host Host, now time.Time) (a *Association, err error) {
	a = New(s.terms, host, nil)
	for i, state := range s.keys {
		k := &keys{ring: sdes.Keyring{OnChange: host.OnChange}}
		if k.cipher, err = k.ring.Restore(state, now); err != nil {
			return nil, err
		}
		if k.cipher != nil {
			a.keys[i].Store(k)
		}
		a.ports[i].settled = a.Established()
	}
	return a, nil
}
