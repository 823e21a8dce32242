package mediarelay

import (
	"encoding/json"
	"time"

	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
	"github.com/xrsbc/xrsbc/mediarelay/internal/sdes"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// keyAttributes is what a peer's SDP says about keys.
type keyAttributes struct {
	crypto []string
	// handshake is nil unless the relay is to shake hands with the peer.
	handshake *handshake
}

func keysOf(m *sdpxr.Media) keyAttributes { return keyAttributes{crypto: m.Crypto} }

func (k keyAttributes) present() bool { return len(k.crypto) > 0 || k.handshake != nil }

// hasUsableCrypto reports whether the attributes can be answered or accepted by SDES.
func (k keyAttributes) hasUsableCrypto() bool {
	_, ok := sdes.Choose(k.crypto)
	return ok
}

// A cipher protects one leg's packets. One whose keys come from a handshake may be
// in use before that ends, and returns errors until then.
type cipher interface {
	forward.Cipher
	OpenRTCP(dst, wire []byte) ([]byte, error)
	SealRTCP(dst, plain []byte) ([]byte, error)
	// Shift returns what Seal adds to a source's sequence numbers.
	Shift(ssrc uint32) uint16
	// Suite names the cipher suite for the record.
	Suite() string
}

// sdesKeying agrees on SRTP keys with the peer on one leg by sending them in SDP (RFC 4568).
// The session's mu guards it. Where a method takes the leg's current cipher, which may
// be nil, it leaves that usable for a rollback, and returns it if the keys are the same.
type sdesKeying struct{ ring sdes.Keyring }

func newSDESKeying(onChange func()) sdesKeying { return sdesKeying{sdes.Keyring{OnChange: onChange}} }

// offer writes the relay's attributes for an offer, and accept takes the peer's answer.
func (k *sdesKeying) offer(sent *sdpxr.Transport) { sent.Crypto = k.ring.Offer() }

func (k *sdesKeying) accept(answer keyAttributes, current cipher) (cipher, error) {
	chosen, ok := sdes.Choose(answer.crypto)
	if !ok {
		return nil, errSRTPRequired
	}
	was, _ := current.(*sdes.Cipher)
	return asCipher(k.ring.Cipher(chosen, was))
}

// answer takes the peer's offer, and writes the relay's attributes for the answer.
func (k *sdesKeying) answer(offer keyAttributes, sent *sdpxr.Transport, current cipher) (cipher, error) {
	if chosen, ok := sdes.Choose(offer.crypto); ok {
		sent.Crypto = []string{k.ring.Answer(chosen)}
	}
	return k.accept(offer, current)
}

// save returns nil if there are no keys. restore returns the cipher that was current.
func (k *sdesKeying) save(current cipher, now time.Time) json.RawMessage {
	was, _ := current.(*sdes.Cipher)
	return k.ring.Save(was, now)
}

func (k *sdesKeying) restore(state json.RawMessage, now time.Time) (cipher, error) {
	return asCipher(k.ring.Restore(state, now))
}

// asCipher keeps a nil pointer from becoming an interface that is not nil.
func asCipher(c *sdes.Cipher, err error) (cipher, error) {
	if c == nil {
		return nil, err
	}
	return c, err
}
