package ha

import (
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"errors"

	"golang.org/x/crypto/chacha20poly1305"
)

// Key derives a key for one purpose from the group's secret.
func (c Config) Key(purpose string) []byte {
	// It fails only for a length of over 255 hashes.
	key, _ := hkdf.Key(sha256.New, []byte(c.Secret), []byte(c.Group), "xrsbc ha "+purpose, sha256.Size)
	return key
}

// A sealer encrypts what goes to Redis, since states hold SRTP keys. It binds
// each to its writer and its call, so that one cannot be passed off as another.
type sealer struct{ aead cipher.AEAD }

// newSealer uses XChaCha20, whose nonces are long enough to be random for ever.
func newSealer(cfg Config) (sealer, error) {
	aead, err := chacha20poly1305.NewX(cfg.Key("states"))
	return sealer{aead}, err
}

func (s sealer) seal(node, id string, plain []byte) []byte {
	nonce := make([]byte, s.aead.NonceSize(), s.aead.NonceSize()+len(plain)+s.aead.Overhead())
	rand.Read(nonce)
	return s.aead.Seal(nonce, nonce, plain, []byte(id+" "+node))
}

func (s sealer) open(node, id, sealed string) ([]byte, error) {
	size := s.aead.NonceSize()
	if len(sealed) < size {
		return nil, errors.New("shorter than its nonce")
	}
	data := []byte(sealed[size:])
	return s.aead.Open(data[:0], []byte(sealed[:size]), data, []byte(id+" "+node))
}
