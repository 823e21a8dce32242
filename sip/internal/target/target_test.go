package target

import (
	"fmt"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/sip/internal/message"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func inOrder(t *testing.T, what string, got []transport.Addr, want string) {
	t.Helper()
	equal(t, what, fmt.Sprint(got), "["+want+"]")
}

func TestParse(t *testing.T) {
	for text, want := range map[string]Target{
		"udp://127.0.0.1:5080": {Host: "127.0.0.1", Port: 5080},
		"TCP://[::1]:5080":     {Protocol: transport.TCP, Host: "::1", Port: 5080},
		"tls://b.test":         {Protocol: transport.TLS, Host: "b.test"},
	} {
		got, err := Parse(text)
		equal(t, text, []any{got, err}, []any{want, nil})
	}
	for _, text := range []string{"b.test:5060", "ws://b.test", "udp://", "udp://::1", "udp://b.test:0", "udp://b.test:99999", "udp://jo@b.test", "udp://b.test/x"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
}

func TestFromURI(t *testing.T) {
	for text, want := range map[string]Target{
		"sip:jo@b.test":                 {Protocol: transport.TCP, Host: "b.test"},
		"sip:b.test:5070;transport=UDP": {Protocol: transport.UDP, Host: "b.test", Port: 5070},
		"sips:b.test;transport=tcp":     {Protocol: transport.TLS, Host: "b.test"},
		"sip:b.test;maddr=[::1]":        {Protocol: transport.TCP, Host: "::1"},
		"sip:b.test;transport=sctp":     {},
		"tel:+1":                        {},
	} {
		uri, _ := message.ParseURI(text)
		got, err := FromURI(uri, transport.TCP)
		equal(t, text, []any{got, err != nil}, []any{want, want == Target{}})
	}
}

func FuzzParse(f *testing.F) {
	f.Add("tls://[::1]:5061")
	f.Add("udp://b.test")
	f.Fuzz(func(t *testing.T, text string) {
		target, _ := Parse(text)
		if addr, ok := target.Addr(); ok {
			again, err := Parse(addr.String())
			if same, _ := again.Addr(); err != nil || same != addr {
				t.Errorf("%v came back as %v, %v", addr, same, err)
			}
		}
	})
}
