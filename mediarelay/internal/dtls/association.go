// Package dtls agrees on SRTP keys with a peer by a DTLS handshake (RFC 5763, RFC 5764).
//
// A DTLS connection lasts only as long as its handshake. What remains is keys, which
// package sdes uses and saves, so an established call has no goroutine and outlives the process.
package dtls

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/pion/srtp/v3"
	"github.com/pion/transport/v5/packetio"

	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/mediarelay/internal/sdes"
)

const (
	// maxHandshakes bounds how many a peer can start on one port under one set of terms.
	maxHandshakes = 8
	// maxRepeats bounds how often the last flight is sent again.
	maxRepeats = 16
)

// Terms is what an offer and its answer have settled about an association.
type Terms struct {
	Fingerprints Fingerprints
	// ID is the peer's tls-id, which may be empty, and OwnID the relay's (RFC 8842 §4).
	ID, OwnID string
	// Place tells apart peers that share a certificate: an ICE user name fragment, or an address.
	Place string
	// Client is true if the relay starts the handshake.
	Client bool
}

// Host is what an association needs of its call.
type Host struct {
	Certificate *Certificate
	// Send sends a datagram to the peer, from the port of a component: 0 for RTP, 1 for RTCP.
	// It must not use the association.
	Send func(component int, datagram []byte)
	// Finished is called, with no lock held, when a handshake has succeeded or failed.
	Finished func(a *Association, component int, err error)
	// OnChange is as for [sdes.Keyring].
	OnChange func()
}

// An Association protects the packets of one leg, once a handshake has given it keys.
// It is safe for concurrent use, and none of its methods waits for a handshake.
type Association struct {
	// Terms never change.
	Terms
	host Host
	// keys has those of the RTCP port too, if that has shaken hands (RFC 5764 §4.1).
	keys [2]atomic.Pointer[keys]

	mu    sync.Mutex
	ports [2]port
}

type keys struct {
	ring   sdes.Keyring
	cipher *sdes.Cipher
}

// port is the state of the handshakes on one port.
type port struct {
	running *handshake
	started int
	// settled is true once a client has no reason to start another.
	settled bool
	// random is from the ClientHello of a server's latest handshake.
	random [32]byte
	// lastFlight is a server's, for a client that shows that it was lost (RFC 6347 §4.2.4).
	lastFlight []byte
	repeats    int
}

// New returns an association that has not started. If before, which may be nil, is with the
// same peer, its keys serve until a handshake replaces them: a peer that has only moved
// or changed its role may shake hands again, as RFC 8842 §4 says, but many do not.
func New(terms Terms, host Host, before *Association) *Association {
	a := &Association{Terms: terms, host: host}
	if before != nil && before.SamePeer(terms) {
		for i := range a.keys {
			a.keys[i].Store(before.keys[i].Load())
		}
	}
	return a
}

// SamePeer reports whether the peer gave the same fingerprints and tls-id in both.
func (t Terms) SamePeer(other Terms) bool {
	return t.Fingerprints == other.Fingerprints && t.ID == other.ID
}

// Established reports whether there are keys.
func (a *Association) Established() bool { return a.keys[0].Load() != nil }

// Connect says that the peer can be reached from a port. A client then starts a
// handshake, unless one is running, has succeeded or has been refused.
func (a *Association) Connect(component int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if p := &a.ports[component]; a.Client && p.running == nil && !p.settled {
		a.start(component)
	}
}

// Running reports whether a port has a handshake under way.
func (a *Association) Running(component int) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.ports[component].running != nil
}

// Receive takes a datagram that is known to be the peer's, and reports whether it was of use.
func (a *Association) Receive(component int, datagram []byte) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := &a.ports[component]
	random, isHello := clientRandom(datagram)
	// A client that has lost its state begins again. Any keys stay until it has proved itself (RFC 6347 §4.2.8).
	if isHello && !a.Client && random != p.random {
		p.random = random
		a.start(component)
	}
	switch {
	case p.running != nil:
		return p.running.deliver(datagram)
	case p.lastFlight != nil && !isHello && !isAlert(datagram) && p.repeats < maxRepeats:
		p.repeats++
		a.host.Send(component, p.lastFlight)
		return true
	}
	return false
}

func isAlert(datagram []byte) bool { return len(datagram) > 0 && datagram[0] == 21 }

// Stop abandons any handshake without a word to the peer. The keys stay, and
// the association may be used again.
func (a *Association) Stop() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i := range a.ports {
		if p := &a.ports[i]; p.running != nil {
			p.stop()
			p.random = [32]byte{}
		}
	}
}

func (p *port) stop() {
	if p.running != nil {
		p.running.mute()
		p.running.cancel()
		p.running = nil
	}
}

// start begins a handshake in place of any other. The caller holds a.mu.
func (a *Association) start(component int) {
	p := &a.ports[component]
	if p.started == maxHandshakes {
		return
	}
	p.started++
	p.stop()
	ctx, cancel := context.WithTimeout(context.Background(), Timeout)
	h := &handshake{inbox: packetio.NewBuffer(), cancel: cancel, send: func(datagram []byte) { a.host.Send(component, datagram) }}
	p.running = h
	go func() {
		defer cancel()
		agreed, err := h.run(ctx, a.host.Certificate, a.Terms)
		if wanted, err := a.finish(component, h, agreed, err); wanted {
			a.host.Finished(a, component, err)
		}
	}()
}

// finish takes the result of a handshake, unless that has been stopped.
func (a *Association) finish(component int, h *handshake, agreed srtp.Config, err error) (wanted bool, _ error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	p := &a.ports[component]
	if p.running != h {
		return false, nil
	}
	// Only silence is worth another try, as the peer may not have had the answer yet.
	p.running, p.settled = nil, !errors.Is(err, ErrTimeout) || a.Established()
	if err != nil {
		return true, err
	}
	fresh := &keys{ring: sdes.Keyring{OnChange: a.host.OnChange}}
	if fresh.cipher, err = fresh.ring.Adopt(agreed.Profile, agreed.Keys, a.cipher(component)); err != nil {
		return true, err
	}
	a.keys[component].Store(fresh)
	if !a.Client {
		p.lastFlight, p.repeats = h.mute(), 0
	}
	return true, nil
}

// cipher returns that of a component, or nil. Many peers shake hands on the RTP
// port alone, and use its keys for RTCP too.
func (a *Association) cipher(component int) *sdes.Cipher {
	for ; component >= 0; component-- {
		if k := a.keys[component].Load(); k != nil {
			return k.cipher
		}
	}
	return nil
}

func (a *Association) crypt(component int, method func(c *sdes.Cipher, dst, src []byte) ([]byte, error), dst, src []byte) ([]byte, error) {
	c := a.cipher(component)
	if c == nil {
		return nil, forward.ErrNoKeys
	}
	return method(c, dst, src)
}

// Open is as for [sdes.Cipher], like the methods below. Without keys, each returns [forward.ErrNoKeys].
func (a *Association) Open(dst, wire []byte) ([]byte, error) {
	return a.crypt(0, (*sdes.Cipher).Open, dst, wire)
}

// Seal encrypts an RTP packet.
func (a *Association) Seal(dst, plain []byte) ([]byte, error) {
	return a.crypt(0, (*sdes.Cipher).Seal, dst, plain)
}

// OpenRTCP authenticates and decrypts an RTCP datagram.
func (a *Association) OpenRTCP(dst, wire []byte) ([]byte, error) {
	return a.crypt(1, (*sdes.Cipher).OpenRTCP, dst, wire)
}

// SealRTCP encrypts an RTCP datagram.
func (a *Association) SealRTCP(dst, plain []byte) ([]byte, error) {
	return a.crypt(1, (*sdes.Cipher).SealRTCP, dst, plain)
}

// Shift returns what Seal adds to a source's sequence numbers.
func (a *Association) Shift(ssrc uint32) uint16 {
	if c := a.cipher(0); c != nil {
		return c.Shift(ssrc)
	}
	return 0
}

// Suite returns the name of the cipher suite; "" if none has been agreed.
func (a *Association) Suite() string {
	if c := a.cipher(0); c != nil {
		return c.Suite()
	}
	return ""
}
