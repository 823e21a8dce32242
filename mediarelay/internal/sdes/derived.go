package sdes

import (
	"errors"
	"slices"

	"github.com/pion/srtp/v3"
)

var errProfile = errors.New("the SRTP profile is not supported")

// Adopt fills an empty keyring with keys that a handshake has agreed on, and returns
// their cipher. That also opens what was on its way under the one before, which may be nil.
func (k *Keyring) Adopt(profile srtp.ProtectionProfile, keys srtp.SessionKeys, before *Cipher) (*Cipher, error) {
	i := slices.IndexFunc(suites, func(s suite) bool { return s.profile == profile })
	if i < 0 {
		return nil, errProfile
	}
	own := k.key(i)
	own.master = string(keys.LocalMasterKey) + string(keys.LocalMasterSalt)
	k.own[i] = own
	return k.Cipher(Crypto{suite: i, master: string(keys.RemoteMasterKey) + string(keys.RemoteMasterSalt)}, before)
}
