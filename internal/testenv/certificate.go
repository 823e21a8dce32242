package testenv

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// WriteCertificate makes a self-signed certificate for 127.0.0.1 in stem.crt, and its
// key in stem.key. The configuration that it returns shows it, and trusts no other.
func WriteCertificate(tb testing.TB, stem string) *tls.Config {
	tb.Helper()
	public, private, keyErr := ed25519.GenerateKey(nil)
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour)}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, encodeErr := x509.MarshalPKCS8PrivateKey(private)
	write := func(path, kind string, der []byte) error {
		return os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600)
	}
	err := errors.Join(keyErr, certificateErr, encodeErr, os.MkdirAll(filepath.Dir(stem), 0o700),
		write(stem+".crt", "CERTIFICATE", certificate), write(stem+".key", "PRIVATE KEY", key))
	pair, loadErr := tls.LoadX509KeyPair(stem+".crt", stem+".key")
	if err := errors.Join(err, loadErr); err != nil {
		tb.Fatal(err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(pair.Leaf)
	return config
}
