package fastpath

import (
	"crypto/sha256"
	"fmt"
	"os"
	"testing"
)

// go generate records the sums as it compiles, so this needs no compiler.
func TestTheObjectWasCompiledFromTheSource(t *testing.T) {
	read := func(name string) []byte {
		content, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		return content
	}
	var sums string
	for _, name := range []string{"relay.c", "relay_bpfel.go", "relay_bpfel.o"} {
		sums += fmt.Sprintf("%x  %s\n", sha256.Sum256(read(name)), name)
	}
	if recorded := string(read("relay.sha256")); sums != recorded {
		t.Errorf("run go generate: the files have the sums\n%sand were generated with\n%s", sums, recorded)
	}
}
