package dtls

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	_ "crypto/sha1" // for the fingerprints of older peers
	"crypto/sha256"
	_ "crypto/sha512" // likewise, of stricter ones
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/saved"
)

// Certificate is the relay's in one call. Only its fingerprint in SDP vouches for it, so
// each call has its own, and a call's saved state holds no secret of any other.
type Certificate struct{ der, key []byte }

// NewCertificate makes a self-signed certificate of the kind that all WebRTC peers
// support (RFC 8827 §6.5).
func NewCertificate(now time.Time) (*Certificate, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "xrsbc"},
		NotBefore: now.AddDate(0, 0, -1), NotAfter: now.AddDate(0, 1, 0),
	}
	c := new(Certificate)
	if c.der, err = x509.CreateCertificate(rand.Reader, template, template, key.Public(), key); err != nil {
		return nil, err
	}
	c.key, err = key.Bytes()
	return c, err
}

// Fingerprint returns the value of the certificate's fingerprint attribute (RFC 8122 §5).
func (c *Certificate) Fingerprint() string {
	return "sha-256 " + strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(c.der)), " ", ":")
}

// Fields lists what is saved, which includes the private key.
func (c *Certificate) Fields(o *saved.Object) { o.Has(saved.Fields{{"der", &c.der}, {"key", &c.key}}) }

func (c *Certificate) forTLS() (tls.Certificate, error) {
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), c.key)
	return tls.Certificate{Certificate: [][]byte{c.der}, PrivateKey: key}, err
}

// hashes are those that a fingerprint may use, strongest first. RFC 8122 §5 forbids MD5 and MD2.
var hashes = []crypto.Hash{crypto.SHA512, crypto.SHA384, crypto.SHA256, crypto.SHA224, crypto.SHA1}

// maxFingerprints bounds the certificates that a peer may name.
const maxFingerprints = 8

// Fingerprints names the certificates that a peer may present, so that equal sets are
// equal strings: a hash's name, and then sorted digests in hexadecimal.
type Fingerprints string

// ParseFingerprints keeps the values of fingerprint attributes that have the strongest
// hash (RFC 8122 §5.1). The result is empty if none is usable.
func ParseFingerprints(values []string) Fingerprints {
	for _, hash := range hashes {
		var digests []string
		for _, value := range values {
			name, text, _ := strings.Cut(value, " ")
			digest, err := hex.DecodeString(strings.ReplaceAll(strings.TrimSpace(text), ":", ""))
			if err == nil && len(digest) == hash.Size() && strings.EqualFold(name, hash.String()) && len(digests) < maxFingerprints {
				digests = append(digests, hex.EncodeToString(digest))
			}
		}
		if digests != nil {
			slices.Sort(digests)
			return Fingerprints(hash.String() + " " + strings.Join(slices.Compact(digests), " "))
		}
	}
	return ""
}

func (f Fingerprints) match(certificate []byte) bool {
	name, digests, _ := strings.Cut(string(f), " ")
	i := slices.IndexFunc(hashes, func(h crypto.Hash) bool { return h.String() == name })
	if i < 0 {
		return false
	}
	h := hashes[i].New()
	h.Write(certificate)
	return slices.Contains(strings.Fields(digests), hex.EncodeToString(h.Sum(nil)))
}
