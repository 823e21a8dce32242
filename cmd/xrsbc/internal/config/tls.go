package config

import (
	"crypto/tls"
	"crypto/x509"
	"strings"
)

// maxPEMBytes is several times a system's whole bundle of authorities.
const maxPEMBytes = 2 << 20

// buildServerTLS returns nil if there is no certificate and no listener needs one.
func (l *loader) buildServerTLS(f *file, needed bool) *tls.Config {
	w := f.SIP.TLS
	if w.Certificate == "" && w.Key == "" {
		if needed && !l.faulty["sip.tls"] {
			l.fail("sip.listen", "a tls:// listener needs a certificate; set sip.tls.certificate and sip.tls.key")
		}
		return nil
	}
	cfg := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: l.keyPair("sip.tls", w.Certificate, w.Key)}
	if w.ClientCA != "" {
		cfg.ClientAuth, cfg.ClientCAs = tls.RequireAndVerifyClientCert, l.authorities("sip.tls.client_ca", w.ClientCA)
	}
	return cfg
}

// clientTLS says how to check a server, and what to show it.
type clientTLS struct {
	CA          string `key:"ca"`
	ServerName  string `key:"server_name"`
	Certificate string `key:"certificate"`
	Key         string `key:"key"`
}

func (l *loader) buildClientTLS(key string, w clientTLS) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12, ServerName: w.ServerName,
		RootCAs: l.authorities(key+".ca", w.CA), Certificates: l.keyPair(key, w.Certificate, w.Key),
	}
}

// keyPair returns nil if neither path is given.
func (l *loader) keyPair(section, certificatePath, keyPath string) []tls.Certificate {
	if certificatePath == "" && keyPath == "" {
		return nil
	}
	if certificatePath == "" || keyPath == "" {
		l.fail(section, "give both a certificate and its key")
		return nil
	}
	certificate, certificateOK := l.readPEM(section+".certificate", certificatePath)
	key, keyOK := l.readPEM(section+".key", keyPath)
	if !certificateOK || !keyOK {
		return nil
	}
	pair, err := tls.X509KeyPair(certificate, key)
	if err != nil {
		l.fail(section, "%v; name a PEM certificate and its own unencrypted PEM key", err)
	}
	return []tls.Certificate{pair}
}

// authorities returns nil, which stands for the system's, if no path is given.
func (l *loader) authorities(key, path string) *x509.CertPool {
	if path == "" {
		return nil
	}
	pool := x509.NewCertPool()
	if data, ok := l.readPEM(key, path); ok && !pool.AppendCertsFromPEM(data) {
		l.fail(key, "the file holds no certificate; name one in PEM form")
	}
	return pool
}

// readPEM does not quote the path, because a key is sometimes pasted in its place.
func (l *loader) readPEM(key, path string) ([]byte, bool) {
	if strings.Contains(path, "-----BEGIN") {
		l.fail(key, "holds PEM text; save that in a file, and give the file's path")
		return nil, false
	}
	data, err := readAtMost(l.path(key, path), maxPEMBytes)
	if err != nil {
		l.fail(key, "cannot read the file (%v); check the path, which is relative to this file, and its permissions", err)
		return nil, false
	}
	return []byte(decodeText(data)), true
}
