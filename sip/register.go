package sip

import (
	"cmp"
	"errors"
	"time"

	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// Register has the Server register with a trunk's targets, which may then send
// calls as its Sources may. Shutdown unregisters, and Suspend does not.
type Register struct {
	// User is that of the address of record (the trunk's Username, up to any "@").
	User string
	// Expires is how long to ask that each registration last (10 minutes).
	Expires time.Duration
}

// Registration is how a trunk's registration stands.
type Registration struct {
	// State is "registering" until the first outcome, and then "registered" or "failed".
	State string
	// Target holds the registration until Expires. Both are zero unless it is registered.
	Target  string
	Expires time.Time
	// Detail says why the latest try failed, and Retry when the next is due. Both are zero
	// if it did not. A trunk whose refresh has failed stays registered until Expires.
	Detail string
	Retry  time.Time
}

// account returns nil for a trunk that does not register.
func (t Trunk) account() (*trunk.Account, error) {
	if t.Register == nil {
		return nil, nil
	}
	account := trunk.NewAccount(t.Name, cmp.Or(t.Register.User, t.Username), cmp.Or(t.Register.Expires, setting.DefaultRegisterExpires))
	if account.User == "" || len(t.Targets) == 0 || account.Expires < time.Second {
		return nil, errors.New("registering needs a user, a target, and an expiry of a second or more")
	}
	return account, nil
}
