package mediarelay

import "testing"

func TestAChangedBodyGetsANewVersion(t *testing.T) {
	var o origin
	for _, step := range [][2]string{
		{"o=- 1 07 IN IP4 x\na=one", "o=- 1 07 IN IP4 x\na=one"},
		{"o=- 1 07 IN IP4 x\na=one", "o=- 1 07 IN IP4 x\na=one"},
		{"o=- 1 07 IN IP4 x\na=two", "o=- 1 8 IN IP4 x\na=two"},
		{"o=- 1 07 IN IP4 x\na=two", "o=- 1 8 IN IP4 x\na=two"},
		{"o=- 1 08 IN IP4 x\na=three", "o=- 1 9 IN IP4 x\na=three"},
		{"s=no origin", "s=no origin"},
	} {
		if got := string(o.stamp([]byte(step[0]))); got != step[1] {
			t.Errorf("%q became %q, want %q", step[0], got, step[1])
		}
	}
}
