// Package tlstest makes certificates for tests.
package tlstest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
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
	a := &Authority{Roots: x509.NewCertPool(), tb: tb}
	a.own = a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	a.Roots.AddCert(a.own.Leaf)
	return a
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

func (a *Authority) sign(template *x509.Certificate) tls.Certificate {
	a.tb.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		a.tb.Fatal(err)
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	parent, signer := a.own.Leaf, a.own.PrivateKey
	if parent == nil {
		parent, signer = template, key
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	if err != nil {
		a.tb.Fatal(err)
	}
	leaf, err := x509.ParseCertificate(der)
	if err != nil {
		a.tb.Fatal(err)
	}
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
}
