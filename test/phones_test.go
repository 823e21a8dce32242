//go:build linux

package test

import (
	"context"
	"errors"
	"math"
	"net/netip"
	"slices"
	"testing"

	"github.com/pion/rtcp"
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
	config.Address, config.Listen = h.private().addr, h.listenUDP
	media, err := phone.NewMedia(config)
	must(t, err)
	t.Cleanup(func() { media.Close() })
	return media
}

var asksForMetrics = phone.MediaConfig{XR: "a=rtcp-xr:voip-metrics"}

// keepSending plays a tone until the test ends.
func keepSending(t *testing.T, m *phone.Media) {
	go func() { _ = m.Send(t.Context(), math.MaxInt) }()
}

// both runs f for the two ends of a call at once.
func both(a, b *phone.Media, f func(*phone.Media) error) error {
	var group errgroup.Group
	group.Go(func() error { return f(a) })
	group.Go(func() error { return f(b) })
	return group.Wait()
}

// talk sends packets from sequence number 0, and hears the other side's last one.
func talk(ctx context.Context, m *phone.Media, packets int) error {
	if err := m.Send(ctx, packets); err != nil {
		return err
	}
	_, err := m.WaitSequence(ctx, uint16(packets-1))
	return err
}

// A line is a pair of test phones on either side of an SBC. It sets up one call at a time.
type line struct {
	caller, callee *phone.Agent
	sbc            netip.AddrPort
}

// connect returns the caller's side of an answered call.
func (l line) connect(ctx context.Context, callerMedia, calleeMedia *phone.Media) (*phone.Call, error) {
	c := &conversation{callerMedia: callerMedia, calleeMedia: calleeMedia}
	err := c.connect(ctx, l)
	return c.caller, err
}

// loopbackLine starts an SBC between two phones. More is further YAML for it.
func loopbackLine(t *testing.T, more string) (*sbc, line) {
	t.Helper()
	callee := spareHost().agent(t)
	s := serveRoute(t, loopback, route{"udp", callee.Addr(), more})
	return s, line{loopback.agent(t), callee, s.sip}
}

// briefCall passes RTP and RTCP each way, and hangs up.
func briefCall(ctx context.Context, l line) error {
	var ends [2]*phone.Media
	for i := range ends {
		media, err := phone.NewMedia(phone.MediaConfig{Address: spareHost().addr, XR: "a=rtcp-xr:rcvr-rtt=all voip-metrics"})
		if err != nil {
			return err
		}
		defer media.Close()
		ends[i] = media
	}
	call, err := l.connect(ctx, ends[0], ends[1])
	if err != nil {
		return err
	}
	err = both(ends[0], ends[1], func(m *phone.Media) error {
		if err := errors.Join(m.SendFast(ctx, 2), m.SendReport(ctx)); err != nil {
			return err
		}
		_, err := m.WaitRTP(ctx, 2)
		return err
	})
	return errors.Join(err, call.HangUp(ctx))
}

// lossyCall sends 100 packets each way, loses five of the caller's, and hangs up.
func lossyCall(t *testing.T, l line, callerXR string) (caller, callee *phone.Media) {
	t.Helper()
	ctx := deadline(t)
	caller = loopback.media(t, phone.MediaConfig{XR: callerXR, Sending: phone.Impairment{Lose: []uint16{10, 20, 30, 40, 50}}})
	callee = loopback.media(t, phone.MediaConfig{})
	call, err := l.connect(ctx, caller, callee)
	must(t, err)
	must(t, both(caller, callee, func(m *phone.Media) error { return talk(ctx, m, 100) }))
	must(t, callee.SendReport(ctx))
	_, err = caller.Wait(ctx, func(r phone.Received) bool {
		return slices.ContainsFunc(r.RTCP, func(c phone.Compound) bool {
			_, isCallees := c.Packets[0].(*rtcp.SenderReport) // the SBC's own start with an RR
			return isCallees
		})
	})
	must(t, err)
	must(t, call.HangUp(ctx))
	return caller, callee
}
