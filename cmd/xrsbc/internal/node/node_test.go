package node

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/config"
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

// answer has a phone take its next call.
func answer(ctx context.Context, callee *phone.Agent, media *phone.Media) <-chan error {
	answered := make(chan error, 1)
	go func() {
		call, err := callee.Accept(ctx)
		if err == nil {
			err = call.Answer(ctx, media)
		}
		answered <- err
	}()
	return answered
}

func TestShutdownEndsARunningCallAndStoresItsRecord(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	newAgent := func() *phone.Agent { return closing(t, must(phone.NewAgent(phone.AgentConfig{}))(t)) }
	newMedia := func() *phone.Media { return closing(t, must(phone.NewMedia(phone.MediaConfig{}))(t)) }
	caller, callee, calleeMedia := newAgent(), newAgent(), newMedia()

	cfg := configure(t, callee.Addr())
	cfg.SIP.Timers.T1 = 10 * time.Second // Shutdown's patience follows from it.
	n := must(Start(cfg, Options{}))(t)
	answered := answer(ctx, callee, calleeMedia)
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
	for c, err := range store.OpenLocal(cfg.Store.Dir).All(ctx, store.Query{CallID: call.ID}) {
		stored = append(stored, must(c, err)(t))
	}
	if len(stored) != 1 || stored[0].End.Reason != record.Shutdown {
		t.Errorf("stored %+v; want one record, ended by shutdown", stored)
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
