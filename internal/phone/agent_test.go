package phone_test

import (
	"errors"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
)

func newAgent(t *testing.T) *phone.Agent {
	t.Helper()
	a, err := phone.NewAgent(phone.AgentConfig{})
	must(t, err)
	t.Cleanup(func() { a.Close() })
	return a
}

func TestCall(t *testing.T) {
	for name, hangsUp := range map[string]int{"caller hangs up": 0, "callee hangs up": 1} {
		t.Run(name, func(t *testing.T) {
			ctx, caller, callee := deadline(t), newAgent(t), newAgent(t)
			a, b := newMedia(t, phone.MediaConfig{}), newMedia(t, phone.MediaConfig{})
			var calls [2]*phone.Call
			var dialling errgroup.Group
			dialling.Go(func() (err error) {
				calls[0], err = caller.Dial(ctx, callee.Addr(), "1234", a)
				return err
			})
			var err error
			calls[1], err = callee.Accept(ctx)
			must(t, err)
			must(t, errors.Join(calls[1].Answer(ctx, b), dialling.Wait()))
			if calls[1].Number != "1234" {
				t.Errorf("the callee was dialled as %q", calls[1].Number)
			}

			must(t, errors.Join(a.Send(ctx, 1), b.Send(ctx, 1)))
			for _, m := range []*phone.Media{a, b} {
				_, err = m.WaitRTP(ctx, 1)
				must(t, err)
			}
			must(t, calls[hangsUp].HangUp(ctx))
			select {
			case <-calls[1-hangsUp].Ended():
			case <-ctx.Done():
				t.Error("the other side did not see the call end")
			}
		})
	}
}
