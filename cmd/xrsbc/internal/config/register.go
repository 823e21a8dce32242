package config

import (
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/sip"
)

type registerSection struct {
	Enabled bool          `key:"enabled" shorthand:"true"`
	User    string        `key:"user"`
	Expires time.Duration `key:"expires" min:"1s" max:"24h"`
}

// registers reports whether a trunk does. Any of the section's keys turns that on.
func (l *loader) registers(name string, w trunk) bool {
	return w.Register.Enabled && l.given(child("trunks", name)+".register")
}

func (l *loader) buildRegister(name string, w trunk) *sip.Register {
	key := child("trunks", name)
	switch {
	case !l.registers(name, w):
		return nil
	case w.Auth.Username == "" && !l.faulty[key+".auth"]:
		l.fail(key+".register", "needs the account to register; add %s.auth, with its username and password", key)
	case len(w.Targets) == 0 && !l.faulty[key+".targets"]:
		l.fail(key+".register", "has nowhere to register; add the provider's address to %s.targets", key)
	case strings.ContainsAny(w.Register.User, "@: "):
		l.fail(key+".register.user", "write only the part before the @; the part after it is %s.domain", key)
	}
	return &sip.Register{User: w.Register.User, Expires: w.Register.Expires}
}
