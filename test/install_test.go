//go:build linux

package test

import (
	"debug/buildinfo"
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

// succeedIn runs a program in a folder, and returns all that it said.
// Building with -trimpath lets a clone use what was compiled in the checkout.
func succeedIn(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), "CGO_ENABLED=0", "GOBIN="+filepath.Join(dir, "..", "bin"),
		"GOFLAGS="+os.Getenv("GOFLAGS")+" -trimpath -buildvcs=true")
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// TestInstalling tries what is committed, not what is in the working tree.
func TestInstalling(t *testing.T) {
	t.Parallel()
	git, dpkgDeb := testenv.Program(t, "git"), testenv.Program(t, "dpkg-deb")
	if _, err := os.Stat("../.git"); err != nil {
		t.Skip("the source is not in a git repository, so it cannot be cloned")
	}
	home := t.TempDir()
	clone, root := filepath.Join(home, "clone"), filepath.Join(home, "root")
	succeedIn(t, "..", git, "clone", "--no-tags", ".", clone)
	succeedIn(t, clone, git, "tag", "v1.2.3-rc.1")
	succeedIn(t, clone, "go", "install", "./cmd/xrsbc")
	succeedIn(t, clone, "packaging/build", runtime.GOARCH)

	dist := filepath.Join(home, "dist")
	must(t, os.Rename(filepath.Join(clone, "packaging/dist"), dist))
	must(t, os.RemoveAll(clone))
	deb, archive := "xrsbc_1.2.3-rc.1_"+runtime.GOARCH+".deb", "xrsbc_1.2.3-rc.1_linux_"+runtime.GOARCH
	succeedIn(t, dist, "sha256sum", "--check", "--strict", "SHA256SUMS")
	succeedIn(t, dist, "tar", "-xf", archive+".tar.gz")
	succeedIn(t, dist, dpkgDeb, "--raw-extract", deb, root)
	packaged := filepath.Join(root, "usr/bin/xrsbc")
	succeedIn(t, dist, "cmp", packaged, archive+"/xrsbc")
	checkPackage(t, root)
	checkDocuments(t, filepath.Join(root, "usr/share/doc/xrsbc"), packaged)
	checkDocuments(t, filepath.Join(dist, archive), packaged)

	var demos []*process
	for name, binary := range map[string]string{"the package's demo": packaged, "go install's demo": filepath.Join(home, "bin/xrsbc")} {
		cmd := exec.Command(binary, "demo")
		cmd.Dir = t.TempDir()
		cmd.Env = []string{"HOME=" + cmd.Dir, "TMPDIR=" + cmd.Dir}
		demos = append(demos, start(t, name, cmd))
	}
	for _, demo := range demos {
		demo.succeed()
		demo.expect(`Verdict +MOS \d\.\d\d`)
	}
}

// checkDocuments looks for the whole manual in a folder, and for the licence of
// each library that the binary says it was built with.
func checkDocuments(t *testing.T, folder, binary string) {
	t.Helper()
	checkLinks(t, folder)

	built, err := buildinfo.ReadFile(binary)
	must(t, err)
	libraries := []string{"Go", "uplot"}
	for _, module := range built.Deps {
		libraries = append(libraries, module.Path+"@"+module.Version)
	}
	notices := readText(t, filepath.Join(folder, "THIRD-PARTY-NOTICES"))
	for _, library := range libraries {
		_, notice, _ := strings.Cut(notices, "==== "+library+": ")
		if !regexp.MustCompile(`^.*\n\n\s*[^\s=]`).MatchString(notice) {
			t.Errorf("%s has no licence of %s", folder, library)
		}
	}
}

// checkPackage looks at a Debian package that has been unpacked in root.
func checkPackage(t *testing.T, root string) {
	t.Helper()
	if said := succeedIn(t, root, "usr/bin/xrsbc", "version"); !strings.HasPrefix(said, "xrsbc v1.2.3-rc.1 ") {
		t.Errorf("the version is not the tag: %s", said)
	}
	if said := succeedIn(t, root, "usr/bin/xrsbc", "check", "--config", "etc/xrsbc/xrsbc.yaml"); strings.Contains(said, "warning") {
		t.Errorf("the configuration draws a warning: %s", said)
	}
	binary, err := elf.Open(filepath.Join(root, "usr/bin/xrsbc"))
	must(t, err)
	defer binary.Close()
	if binary.Section(".interp") != nil {
		t.Error("the binary is not static")
	}

	for path, want := range map[string]string{
		"DEBIAN/control":   "Version: 1.2.3~rc.1\n",
		"DEBIAN/conffiles": "/etc/xrsbc/xrsbc.yaml\n",

		"lib/systemd/system/xrsbc.service":       "RestartKillSignal=SIGUSR2\n",
		"lib/systemd/system/run-xrsbc-bpf.mount": "Where=/run/xrsbc/bpf\n",
		"etc/xrsbc/xrsbc.yaml":                   "bpffs: /run/xrsbc/bpf ",

		"usr/share/bash-completion/completions/xrsbc":    "__start_xrsbc",
		"usr/share/zsh/vendor-completions/_xrsbc":        "#compdef xrsbc",
		"usr/share/fish/vendor_completions.d/xrsbc.fish": "complete -c xrsbc",
	} {
		if text, err := os.ReadFile(filepath.Join(root, path)); !strings.Contains(string(text), want) {
			t.Errorf("%s lacks %q (%v)", path, want, err)
		}
	}
}
