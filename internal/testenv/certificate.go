package testenv

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Authority is a certificate authority that nothing else trusts.
type Authority struct {
	Roots *x509.CertPool // holds the authority alone

	tb  testing.TB
	own tls.Certificate
}

// NewAuthority returns a new authority.
func NewAuthority(tb testing.TB) *Authority {
	tb.Helper()
	return selfSigned(tb, &x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
}

// Config returns settings for either end of a mutually verified connection, with
// a certificate for the host names and IP addresses given.
func (a *Authority) Config(hosts ...string) *tls.Config {
	a.tb.Helper()
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "test peer"}}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	return &tls.Config{
		Certificates: []tls.Certificate{a.sign(template)},
		RootCAs:      a.Roots,
		ClientCAs:    a.Roots,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	}
}

// WriteCertificate makes a self-signed certificate for 127.0.0.1 in stem.crt, and its
// key in stem.key. The configuration that it returns shows it, and trusts no other.
func WriteCertificate(tb testing.TB, stem string) *tls.Config {
	tb.Helper()
	a := selfSigned(tb, &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}})
	key, err := x509.MarshalPKCS8PrivateKey(a.own.PrivateKey)
	check(tb, err)
	check(tb, os.MkdirAll(filepath.Dir(stem), 0o700))
	check(tb, os.WriteFile(stem+".crt", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: a.own.Leaf.Raw}), 0o600))
	check(tb, os.WriteFile(stem+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	return &tls.Config{Certificates: []tls.Certificate{a.own}, RootCAs: a.Roots}
}

func selfSigned(tb testing.TB, template *x509.Certificate) *Authority {
	tb.Helper()
	a := &Authority{Roots: x509.NewCertPool(), tb: tb}
	a.own = a.sign(template)
	a.Roots.AddCert(a.own.Leaf)
	return a
}

func (a *Authority) sign(template *x509.Certificate) tls.Certificate {
	a.tb.Helper()
	public, key, err := ed25519.GenerateKey(nil)
	check(a.tb, err)
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	parent, signer := a.own.Leaf, a.own.PrivateKey
	if parent == nil {
		parent, signer = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, public, signer)
	check(a.tb, err)
	leaf, err := x509.ParseCertificate(der)
	check(a.tb, err)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
}
