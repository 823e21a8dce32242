package phone_test

import (
	"context"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/phone"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func deadline(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newMedia(t *testing.T, config phone.MediaConfig) *phone.Media {
	t.Helper()
	m, err := phone.NewMedia(config)
	must(t, err)
	t.Cleanup(func() { m.Close() })
	return m
}
