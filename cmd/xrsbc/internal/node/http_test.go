package node

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
)

// fetch returns the status line and the body.
func fetch(t *testing.T, n *Node, path, token string) string {
	t.Helper()
	request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, fmt.Sprintf("http://%s%s", n.HTTPAddr(), path), nil))(t)
	request.Header.Set("Authorization", "Bearer "+token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return response.Status + string(must(io.ReadAll(response.Body))(t))
}

func TestHTTP(t *testing.T) {
	n := must(Start(idle(t), Options{}))(t)
	defer shutDown(t, n)
	for path, wants := range map[string][]string{
		"/healthz":      {"200 OK"},
		"/readyz":       {"200 OK"},
		"/metrics":      {"200 OK", "\ngo_goroutines ", "\nprocess_open_fds ", "\nxrsbc_records_saved_total 0", "\nxrsbc_sip_"},
		"/api/v1/calls": {"200 OK", `"calls":[]`},
		"/api/v1/live":  {"200 OK", `"calls":[]`},
	} {
		got := fetch(t, n, path, "")
		for _, want := range wants {
			if !strings.Contains(got, want) {
				t.Errorf("%s lacks %q", path, want)
			}
		}
	}
}

func TestReloadReplacesTheToken(t *testing.T) {
	const old, next = "the-token-that-was", "the-token-that-will-be"
	path := filepath.Join(t.TempDir(), "xrsbc.yaml")
	setToken := func(token string) {
		if err := os.WriteFile(path, fmt.Appendf(nil, "http: {listen: '127.0.0.1:0', token: %s}", token), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	setToken(old)
	var logs bytes.Buffer
	cfg := must(config.Load(path, config.Flags{Listen: []string{"127.0.0.1:0"}, DataDir: t.TempDir()}))(t)
	n := must(Start(cfg, Options{Logger: slog.New(slog.NewTextHandler(&logs, &slog.HandlerOptions{Level: slog.LevelDebug}))}))(t)
	setToken(next)
	n.Reload()
	for token, want := range map[string]string{old: "401", next: "200"} {
		if got := fetch(t, n, "/api/v1/status", token); !strings.HasPrefix(got, want) {
			t.Errorf("%s gets %s, want %s", token, got, want)
		}
	}
	shutDown(t, n)
	if strings.Contains(logs.String(), "the-token") {
		t.Errorf("a token was logged:\n%s", &logs)
	}
}

func TestBusyHTTPAddress(t *testing.T) {
	busy := closing(t, must(net.Listen("tcp", "127.0.0.1:0"))(t))
	cfg := idle(t)
	cfg.HTTP = config.HTTP{Addr: netip.MustParseAddrPort(busy.Addr().String()), Chosen: true}
	if _, err := Start(cfg, Options{}); err == nil || !strings.Contains(err.Error(), "http.listen") {
		t.Fatalf("with a chosen address, Start = %v", err)
	}

	cfg.HTTP.Chosen = false
	var logs bytes.Buffer
	n := must(Start(cfg, Options{Logger: slog.New(slog.NewTextHandler(&logs, nil))}))(t)
	shutDown(t, n)
	if n.HTTPAddr().IsValid() || !strings.Contains(logs.String(), "metrics are off") {
		t.Errorf("with the default address, HTTP is on %v and the log says:\n%s", n.HTTPAddr(), &logs)
	}
}
