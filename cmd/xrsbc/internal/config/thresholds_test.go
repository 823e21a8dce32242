package config

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/threshold"
)

func TestThresholdsAreReadWithoutTheServersEnvironment(t *testing.T) {
	path := filepath.Join(t.TempDir(), "xrsbc.yaml")
	text := "trunks:\n  core: {auth: {username: a, password: '${XRSBC_UNSET}'}, thresholds: {mos: 3.6}}\n"
	equal(t, os.WriteFile(path, []byte(text), 0o600), nil)
	equal(t, LoadThresholds(path), map[string]threshold.Limits{"core": {MOS: 3.6}})
}
