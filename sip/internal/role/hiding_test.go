package role

import (
	"strings"
	"testing"
)

func FuzzHideWarning(f *testing.F) {
	f.Add(`399 host "see `, `"`)
	f.Add("3", "[::1]:5060")
	f.Fuzz(func(t *testing.T, before, after string) {
		out := hideWarning("399 " + before + " at 10.1.2.3 [2001:db8::1] 12:30:45 " + after)
		if !strings.Contains(out, "hidden [hidden] 12:30:45 ") {
			t.Errorf("got %q", out)
		}
	})
}
