package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/config"
	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

func closing[T io.Closer](t *testing.T, c T) T {
	t.Cleanup(func() { c.Close() })
	return c
}

func configure(t *testing.T, nextHop netip.AddrPort) *config.Config {
	t.Helper()
	return must(config.Load("", config.Flags{
		NextHop: nextHop.String(), Listen: []string{"127.0.0.1:0"}, HTTP: new("127.0.0.1:0"), DataDir: t.TempDir(),
	}))(t)
}

// idle configures a node to which no call is made.
func idle(t *testing.T) *config.Config {
	t.Helper()
	return configure(t, closing(t, must(phone.NewAgent(phone.AgentConfig{}))(t)).Addr())
}

func shutDown(t *testing.T, n *Node) {
	t.Helper()
	if err := n.Shutdown(t.Context()); err != nil {
		t.Fatal(err)
	}
}

func TestShutdownEndsARunningCallAndStoresItsRecord(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	newAgent := func() *phone.Agent { return closing(t, must(phone.NewAgent(phone.AgentConfig{}))(t)) }
	newMedia := func() *phone.Media { return closing(t, must(phone.NewMedia(phone.MediaConfig{}))(t)) }
	caller, callee, calleeMedia := newAgent(), newAgent(), newMedia()

	cfg, seen := configure(t, callee.Addr()), make(chan *record.Call, 1)
	n := must(Start(cfg, Options{OnRecord: func(c *record.Call) { seen <- c }}))(t)
	answered := make(chan error, 1)
	go func() {
		call, err := callee.Accept(ctx)
		if err == nil {
			err = call.Answer(ctx, calleeMedia)
		}
		answered <- err
	}()
	call := must(caller.Dial(ctx, n.SIPAddrs()[0].Addr, "100", newMedia()))(t)
	if err := <-answered; err != nil {
		t.Fatal(err)
	}

	shutDown(t, n)
	select {
	case <-call.Ended():
	case <-ctx.Done():
		t.Error("the caller got no BYE")
	}
	var stored []*record.Call
	for c, err := range store.ReadLocal(ctx, cfg.Store.Dir, store.Query{ID: call.ID}) {
		stored = append(stored, must(c, err)(t))
	}
	if len(stored) != 1 || len(seen) != 1 || stored[0].ID != (<-seen).ID || stored[0].End.Reason != record.Shutdown {
		t.Errorf("stored %+v; want the one record that the hook saw, ended by shutdown", stored)
	}
}

func TestHTTP(t *testing.T) {
	n := must(Start(idle(t), Options{}))(t)
	defer shutDown(t, n)
	for path, wants := range map[string][]string{
		"/healthz": {"200 OK"},
		"/readyz":  {"200 OK"},
		"/metrics": {"200 OK", "\ngo_goroutines ", "\nprocess_open_fds ", "\nxrsbc_records_saved_total 0", "\nxrsbc_sip_"},
		"/other":   {"404"},
	} {
		response, err := http.Get(fmt.Sprintf("http://%s%s", n.HTTPAddr(), path))
		if err != nil {
			t.Fatal(err)
		}
		got := response.Status + string(must(io.ReadAll(response.Body))(t))
		response.Body.Close()
		for _, want := range wants {
			if !strings.Contains(got, want) {
				t.Errorf("%s lacks %q", path, want)
			}
		}
	}
}

func TestNotReadyAfterShutdownBegins(t *testing.T) {
	n := must(Start(idle(t), Options{}))(t)
	shutDown(t, n)
	response := httptest.NewRecorder()
	n.web.server.Handler.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/readyz", nil))
	if response.Code != http.StatusServiceUnavailable {
		t.Errorf("status %d", response.Code)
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

func TestFailedStartFreesEverything(t *testing.T) {
	busy := closing(t, must(net.ListenPacket("udp", "127.0.0.1:0"))(t))
	cfg := idle(t)
	cfg.SIP.Listen[0].Addr = netip.MustParseAddrPort(busy.LocalAddr().String())
	if _, err := Start(cfg, Options{}); !errors.Is(err, syscall.EADDRINUSE) {
		t.Fatalf("Start = %v", err)
	}

	cfg.SIP.Listen, cfg.HTTP = nil, config.HTTP{}
	n := must(Start(cfg, Options{}))(t) // on the same data folder
	defer shutDown(t, n)
	if n.SIPAddrs() != nil || n.HTTPAddr().IsValid() {
		t.Errorf("listening on %v and %v with both turned off", n.SIPAddrs(), n.HTTPAddr())
	}
}
