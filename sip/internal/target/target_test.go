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
