//go:build linux

package test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// layers lists, for each folder, those that its packages must not import. The
// first folder that holds a package decides.
var layers = []struct {
	folder    string
	forbidden []string
}{
	{"store/record", []string{"cmd", "sip", "mediarelay", "store", "internal"}},
	{"store", []string{"cmd", "sip", "mediarelay"}},
	{"sip", []string{"cmd", "mediarelay/internal", "xr", "internal/compound", "internal/quality"}},
	{"mediarelay", []string{"cmd", "sip", "store", "internal/sipmsg"}},
	{"sdpxr", []string{"cmd", "sip", "mediarelay", "store"}},
	{"xr", []string{"cmd", "sip", "mediarelay", "store", "sdpxr"}},
	{"internal", []string{"cmd", "sip", "mediarelay", "store"}},
}

func within(pkg, folder string) bool { return pkg == folder || strings.HasPrefix(pkg, folder+"/") }

func TestImportsPointDown(t *testing.T) {
	const module = "github.com/xrsbc/xrsbc/"
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	checked := map[string]bool{}
	for line := range strings.Lines(string(out)) {
		names := strings.Fields(line)
		pkg := strings.TrimPrefix(names[0], module)
		for _, layer := range layers {
			if !within(pkg, layer.folder) {
				continue
			}
			checked[layer.folder] = true
			for _, name := range names[1:] {
				// The record's types are rules, and lie below the store that holds their folder.
				imported, ours := strings.CutPrefix(name, module)
				if ours && imported != "store/record" && slices.ContainsFunc(layer.forbidden, func(f string) bool { return within(imported, f) }) {
					t.Errorf("%s imports %s", pkg, imported)
				}
			}
			break
		}
	}
	if len(checked) != len(layers) {
		t.Errorf("only these folders have packages: %v", checked)
	}
}
