package config

import (
	"bytes"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// reloading loads one text, and reloads another from the same file.
func reloading(t *testing.T, before, after string, flags Flags) (next *Config, pending []string, err error) {
	t.Helper()
	path := writeFile(t, filepath.Join(t.TempDir(), "sbc.yaml"), []byte(before))
	cfg, err := Load(path, flags)
	if err != nil {
		t.Fatal(err)
	}
	writeFile(t, path, []byte(after))
	return cfg.Reload()
}

func TestReloadAppliesWhatItCanAndNamesTheRest(t *testing.T) {
	next, pending, err := reloading(t, pair, strings.Replace(pair, "5080", "5090", 1)+`
sip: {listen: 127.0.0.1:5062, limits: {calls: 7, connections: 8}}
measure: {codecs: {opus: {ie: 1, bpl: 20}}}
shutdown: {drain: 9s}
data_dir: overridden
`, Flags{DataDir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	equal(t, pending, []string{"sip.listen", "sip.limits.connections", "measure.codecs"})
	equal(t, []int{int(next.SIP.Trunks[1].Targets[0].Port), next.SIP.Limits.Calls, int(next.Drain / time.Second)}, []int{5090, 7, 9})
	equal(t, []int{int(next.SIP.Listen[0].Addr.Port()), next.SIP.Limits.Connections, len(next.Media.Codecs)}, []int{5060, 4096, 0})

	_, again, err := next.Reload()
	if err != nil {
		t.Fatal(err)
	}
	equal(t, again, pending)
}

func TestReloadRefuses(t *testing.T) {
	for after, want := range map[string]string{
		pair + "media: {ports: 1-2}": "sbc.yaml:5: media.ports",
		strings.Replace(pair, "targets: ", "targets: tcp://", 1) + "sip: {listen: tcp://127.0.0.1}": "without the change to sip.listen, which needs a restart",
		strings.Replace(pair, "5080", "5080, media: {address: 127.0.0.2}", 1):                       "127.0.0.2 is a new media address",
	} {
		if _, _, err := reloading(t, pair, after, Flags{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestReloadReadsCertificatesAgain(t *testing.T) {
	stem := filepath.Join(t.TempDir(), "sbc")
	testenv.WriteCertificate(t, stem)
	cfg, err := Load(writeFile(t, stem+".yaml", []byte(pair+"sip: {tls: {certificate: sbc.crt, key: sbc.key}}")), Flags{})
	if err != nil {
		t.Fatal(err)
	}
	testenv.WriteCertificate(t, stem)
	next, pending, err := cfg.Reload()
	if err != nil || pending != nil {
		t.Fatal(pending, err)
	}
	if bytes.Equal(cfg.SIP.TLS.Certificates[0].Certificate[0], next.SIP.TLS.Certificates[0].Certificate[0]) {
		t.Error("the certificate is the old one")
	}
}
