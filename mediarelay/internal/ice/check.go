// Package ice is an ICE-lite agent (RFC 8445 §2.5). It answers a peer's connectivity
// checks, and learns from them where the peer's media may come from and is to go.
// It has no sockets, timers or locks.
package ice

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/pion/stun/v4"
)

// The errors of [Answer]. None is answered on the wire, so that a stranger learns nothing.
var (
	// ErrNoCheck is for other STUN, such as a keep-alive, and for what is not STUN at all.
	ErrNoCheck  = errors.New("not a connectivity check")
	ErrUsername = errors.New("a check had the wrong user name")
	ErrPassword = errors.New("a check had the wrong password")
)

// maxUsername is two fragments of the greatest length, and a colon (RFC 8839 §5.4).
const maxUsername = 2*256 + 1

// Credentials are the relay's on one leg. The password must not be logged.
type Credentials struct{ Fragment, Password string }

// NewCredentials returns 40 random bits of fragment and 128 of password (RFC 8445 §5.3).
func NewCredentials() Credentials { return Credentials{rand.Text()[:8], rand.Text()} }

// Attributes returns what a media line says of an agent with one host candidate
// for each component, on consecutive ports (RFC 8839 §5).
func (c Credentials) Attributes(addr netip.AddrPort, components int) []string {
	const hostPriority = 126<<24 + 65535<<8 + 256 // less the component (RFC 8445 §5.1.2.1)
	attributes := []string{"ice-ufrag:" + c.Fragment, "ice-pwd:" + c.Password}
	for i := range components {
		attributes = append(attributes, fmt.Sprintf("candidate:1 %d UDP %d %s %d typ host",
			i+1, hostPriority-i-1, addr.Addr().WithZone("").Unmap(), int(addr.Port())+i))
	}
	return attributes
}

// Check is what an authentic connectivity check said.
type Check struct {
	// Peer is the sender's fragment of the user name.
	Peer      string
	Priority  uint32
	Nominates bool
}

// Answer returns the response to a check that was made with any of the credentials.
// The check is nil if the response tells the peer to try again in the other role.
func Answer(datagram []byte, from netip.AddrPort, own ...Credentials) (response []byte, check *Check, err error) {
	request, username, ok := readCheck(datagram)
	if !ok {
		return nil, nil, ErrNoCheck
	}
	fragment, peer, _ := strings.Cut(username, ":")
	i := slices.IndexFunc(own, func(c Credentials) bool { return c.Fragment == fragment })
	if i < 0 || fragment == "" || peer == "" || len(username) > maxUsername {
		return nil, nil, ErrUsername
	}
	integrity := stun.NewShortTermIntegrity(own[i].Password)
	if integrity.Check(request) != nil {
		return nil, nil, ErrPassword
	}

	var kind, result stun.Setter = stun.BindingError, stun.CodeRoleConflict
	// Against a full agent, a lite one is always the controlled one (RFC 8445 §6.1.1).
	if !request.Contains(stun.AttrICEControlled) {
		kind, result = stun.BindingSuccess, &stun.XORMappedAddress{IP: from.Addr().AsSlice(), Port: int(from.Port())}
		check = &Check{Peer: peer, Nominates: request.Contains(stun.AttrUseCandidate)}
		if priority, _ := request.Get(stun.AttrPriority); len(priority) == 4 {
			check.Priority = binary.BigEndian.Uint32(priority)
		}
	}
	reply, err := stun.Build(request, kind, result, integrity, stun.Fingerprint)
	if err != nil {
		return nil, nil, err
	}
	return reply.Raw, check, nil
}

// readCheck decodes a binding request that claims to be authentic.
func readCheck(datagram []byte) (request *stun.Message, username string, ok bool) {
	request = new(stun.Message)
	if !stun.IsMessage(datagram) || stun.Decode(datagram, request) != nil || request.Type != stun.BindingRequest {
		return nil, "", false
	}
	if request.Contains(stun.AttrFingerprint) && stun.Fingerprint.Check(request) != nil {
		return nil, "", false
	}
	// The password does not cover what follows its attribute (RFC 8489 §14.5).
	last := slices.IndexFunc(request.Attributes, func(a stun.RawAttribute) bool { return a.Type == stun.AttrMessageIntegrity })
	request.Attributes = request.Attributes[:last+1]
	name, err := request.Get(stun.AttrUsername)
	return request, string(name), err == nil
}
