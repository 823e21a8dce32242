package config

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/web"
	"github.com/xrsbc/xrsbc/internal/testenv"
)

func TestHTTPForOtherHosts(t *testing.T) {
	const section = pair + "redis: {url: redis://127.0.0.1}\nhttp:\n  listen: 0.0.0.0:8443\n  token: 0123456789abcdef\n  source: Redis\n"
	if warnings := mustParse(t, section).Warnings; len(warnings) != 1 || !strings.Contains(warnings[0].String(), "set http.tls") {
		t.Errorf("without TLS, the warnings are %v", warnings)
	}

	dir := t.TempDir()
	testenv.WriteCertificate(t, filepath.Join(dir, "web"))
	cfg, err := Load(writeFile(t, filepath.Join(dir, "sbc.yaml"), []byte(section+"  tls: {certificate: web.crt, key: web.key}\n")), Flags{})
	if err != nil {
		t.Fatal(err)
	}
	if h := cfg.HTTP; h.Access.Token != "0123456789abcdef" || h.Access.Certificate == nil || h.Source != web.Redis || len(cfg.Warnings) > 0 {
		t.Errorf("got %+v, with warnings %v", h, cfg.Warnings)
	}
}

func TestHTTPProblems(t *testing.T) {
	for section, want := range map[string]string{
		`{listen: "[::]:8080", token: ""}`:       "http.listen: an address that other hosts can reach needs a token",
		`{token: hunter2}`:                       "http.token: write at least 16",
		`{token: "hunter2 hunter2 hunter2"}`:     "http.token: write at least 16",
		`{token: "hunter2-hünter2-hunter2"}`:     "http.token: write at least 16",
		`{listen: 0.0.0.0:80, token: [hunter2]}`: "http.token: ",
		`{tls: {key: web.key}}`:                  "http.tls: give both",
		`{source: redis}`:                        "http.source: there is no Redis",
		`{source: all}`:                          "not one of local, redis",
	} {
		_, err := Parse("sbc.yaml", []byte(pair+"http: "+section))
		if problems := problemsOf(t, err); len(problems) != 1 || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want only %q, and no token", section, err, want)
		}
	}
}
