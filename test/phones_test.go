//go:build linux

package test

import (
	"context"
	"net/netip"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
)

func (h host) agent(t *testing.T) *phone.Agent {
	t.Helper()
	agent, err := phone.NewAgent(phone.AgentConfig{Address: h.addr, Listen: h.listenUDP})
	must(t, err)
	t.Cleanup(func() { agent.Close() })
	return agent
}

func (h host) media(t *testing.T, config phone.MediaConfig) *phone.Media {
	t.Helper()
	config.Address, config.Listen = h.addr, h.listenUDP
	media, err := phone.NewMedia(config)
	must(t, err)
	t.Cleanup(func() { media.Close() })
	return media
}

// both runs f for the two ends of a call at once.
func both(a, b *phone.Media, f func(*phone.Media) error) error {
	var group errgroup.Group
	group.Go(func() error { return f(a) })
	group.Go(func() error { return f(b) })
	return group.Wait()
}

// A line is a pair of test phones on either side of an SBC. It sets up one call at a time.
type line struct {
	caller, callee *phone.Agent
	sbc            netip.AddrPort
}

// connect returns the caller's side of an answered call.
func (l line) connect(ctx context.Context, callerMedia, calleeMedia *phone.Media) (call *phone.Call, err error) {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() (err error) {
		call, err = l.caller.Dial(ctx, l.sbc, "1000", callerMedia)
		return err
	})
	group.Go(func() error {
		incoming, err := l.callee.Accept(ctx)
		if err != nil {
			return err
		}
		return incoming.Answer(ctx, calleeMedia)
	})
	err = group.Wait()
	return call, err
}

// loopbackLine starts an SBC between two phones. More is further YAML for it.
func loopbackLine(t *testing.T, more string) (*sbc, line) {
	t.Helper()
	callee := loopback.agent(t)
	s := serveRoute(t, loopback, route{"udp", callee.Addr(), more})
	return s, line{loopback.agent(t), callee, s.sip}
}
