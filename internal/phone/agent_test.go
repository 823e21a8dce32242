package phone_test

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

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

func TestCancelledCallCannotBeAnswered(t *testing.T) {
	ctx, callee := deadline(t), newAgent(t)
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(callee.Addr()))
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
	for _, method := range []string{"INVITE", "CANCEL"} {
		_, err := fmt.Fprintf(conn, "%[1]s sip:1@127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/UDP %[2]s;branch=z9hG4bK1\r\n"+
			"From: <sip:a@%[2]s>;tag=1\r\nTo: <sip:1@127.0.0.1>\r\nCall-ID: 1\r\nCSeq: 1 %[1]s\r\n"+
			"Contact: <sip:%[2]s>\r\nContent-Length: 0\r\n\r\n", method, conn.LocalAddr())
		must(t, err)
	}
	for _, want := range []string{"SIP/2.0 180", "SIP/2.0 200", "SIP/2.0 487"} {
		got := make([]byte, len(want))
		_, err := conn.Read(got)
		must(t, err)
		if string(got) != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
	call, err := callee.Accept(ctx)
	must(t, err)
	if err := call.Answer(ctx, newMedia(t, phone.MediaConfig{})); err == nil || !strings.Contains(err.Error(), "ringing") {
		t.Errorf("answering gave %v", err)
	}
}
