//go:build linux

package test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
)

// A conversation is both ends of an answered call.
type conversation struct {
	number                   string // "1000" if empty
	caller, callee           *phone.Call
	callerMedia, calleeMedia *phone.Media
}

func (s *station) newConversation() *conversation {
	return &conversation{callerMedia: s.callerHost.media(s.t, phone.MediaConfig{}), calleeMedia: s.calleeHost.media(s.t, phone.MediaConfig{})}
}

// call sets up a call.
func (s *station) call() *conversation {
	s.t.Helper()
	c := s.newConversation()
	must(s.t, c.connect(deadline(s.t), s.line))
	return c
}

func (c *conversation) connect(ctx context.Context, l line) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() (err error) {
		c.caller, err = l.caller.Dial(ctx, l.sbc, cmp.Or(c.number, "1000"), c.callerMedia)
		return err
	})
	group.Go(func() (err error) {
		if c.callee, err = l.callee.Accept(ctx); err != nil {
			return err
		}
		return c.callee.Answer(ctx, c.calleeMedia)
	})
	return group.Wait()
}

// checkRefused checks that a new call gets that status.
func (s *station) checkRefused(status int) {
	s.t.Helper()
	if err := s.newConversation().connect(deadline(s.t), s.line); !isRefusal(err, status) {
		s.t.Fatalf("a new call gave %v, want %d", err, status)
	}
}

func isRefusal(err error, status int) bool {
	refusal, ok := errors.AsType[*phone.StatusError](err)
	return ok && refusal.Status == status
}

// send has both ends send packets, whether or not they arrive.
func (c *conversation) send(ctx context.Context, packets int) error {
	return both(c.callerMedia, c.calleeMedia, func(m *phone.Media) error { return m.Send(ctx, packets) })
}

// talk has both ends send packets, and waits for every one to arrive.
func (c *conversation) talk(ctx context.Context, packets int) error {
	before := map[*phone.Media]int{}
	for _, m := range []*phone.Media{c.callerMedia, c.calleeMedia} {
		before[m] = len(m.Received().RTP)
	}
	return errors.Join(c.send(ctx, packets), both(c.callerMedia, c.calleeMedia, func(m *phone.Media) error {
		if got, err := m.WaitRTP(ctx, before[m]+packets); err != nil {
			return fmt.Errorf("%d of %d packets reached %s: %w", len(got.RTP)-before[m], packets, m.Addr(), err)
		}
		return nil
	}))
}

// keepTalking talks until stop is called, which fails if any packet has not arrived.
func (c *conversation) keepTalking(t *testing.T) (stop func()) {
	ctx := deadline(t)
	going, cancel := context.WithCancel(ctx)
	var talking errgroup.Group
	talking.Go(func() (err error) {
		for more := true; more; more = err == nil && going.Err() == nil {
			err = c.talk(ctx, 10)
		}
		return err
	})
	return func() {
		t.Helper()
		cancel()
		must(t, talking.Wait())
	}
}

// awaitEnd waits for a call's BYE.
func awaitEnd(t *testing.T, calls ...*phone.Call) {
	t.Helper()
	for _, call := range calls {
		select {
		case <-call.Ended():
		case <-deadline(t).Done():
			t.Fatalf("call %s got no BYE", call.ID)
		}
	}
}
