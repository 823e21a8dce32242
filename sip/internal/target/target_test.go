package target

import (
	"fmt"
	"testing"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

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
