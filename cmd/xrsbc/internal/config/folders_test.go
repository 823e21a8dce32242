package config

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// The manual's "Alone" file, under the package's unit, with /var/lib/xrsbc moved to a folder of the test's.
func TestUnitSuppliesWhatTheFileLeavesOut(t *testing.T) {
	read := func(path string) string {
		text, err := os.ReadFile("../../../../" + path)
		equal(t, err, nil)
		return string(text)
	}
	alone := regexp.MustCompile("(?s)## Alone.*?```yaml\n(.*?)```").FindStringSubmatch(read("docs/deployment.md"))[1]
	path := writeFile(t, filepath.Join(t.TempDir(), "xrsbc.yaml"), []byte(alone))
	for name, below := range map[string]string{"new": "", "with records in the user's own folder": ".local/state/xrsbc"} {
		t.Run(name, func(t *testing.T) {
			home := t.TempDir()
			want := filepath.Join(home, below)
			if below != "" {
				writeFile(t, filepath.Join(want, "calls.db"), nil)
			}
			t.Setenv("HOME", home)
			t.Setenv("XDG_STATE_HOME", "")
			t.Run("the service", func(t *testing.T) {
				for _, m := range regexp.MustCompile(`(?m)^Environment=(\w+)=(.*)`).FindAllStringSubmatch(read("packaging/xrsbc.service"), -1) {
					t.Setenv(m[1], strings.Replace(m[2], "/var/lib/xrsbc", home, 1))
				}
				cfg, err := Load(path, Flags{})
				equal(t, err, nil)
				equal(t, [2]string{cfg.Store.Dir, cfg.Media.BPFFS}, [2]string{want, "/run/xrsbc/bpf"})
				cfg = mustParse(t, alone+"data_dir: /srv/calls\nmedia: {bpffs: /srv/bpf}")
				equal(t, [2]string{cfg.Store.Dir, cfg.Media.BPFFS}, [2]string{"/srv/calls", "/srv/bpf"})
			})

			writeFile(t, filepath.Join(want, "calls.db"), nil)
			for _, flags := range []Flags{{}, {DataDir: home}} {
				cfg, err := LoadStore(path, flags, DataFolder)
				equal(t, err, nil)
				equal(t, cfg.Dir, want)
			}
		})
	}
}
