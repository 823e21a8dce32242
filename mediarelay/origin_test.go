package mediarelay

import (
	"fmt"
	"hash/crc32"
	"testing"
)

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

func TestOnlyTheVersionIsRaised(t *testing.T) {
	for _, line := range []string{
		"o=My Phone 77 %d IN IP4 x", "o=Line 2 of 3 77 %d IN IP6 ::1", "o=Dial In 77 %d in ip4 x", "o= 77 %d IN IP4 x",
		"o=My Phone 77 %d IN", "o=- 77 %d ATM NSAP 47", "\ufeff O=-\t77\t%d\tIN IP4 x ", "v=0\ro=- 77 %d IN IP4 x",
	} {
		var o origin
		o.stamp(fmt.Appendf(nil, line+"\r\na=one", 1))
		if got, want := string(o.stamp(fmt.Appendf(nil, line+"\r\na=two", 1))), fmt.Sprintf(line+"\r\na=two", 2); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		// The peer has raised its own version, so the relay need not add to it again.
		if got, want := string(o.stamp(fmt.Appendf(nil, line+"\r\na=three", 2))), fmt.Sprintf(line+"\r\na=three", 3); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// Saved sessions hold the checksums, so what they cover must not change.
func TestASavedOriginGoesOn(t *testing.T) {
	const line, rest = " o=- 77 5", " IN IP4 x\r\n"
	o := origin{Line: crc32.ChecksumIEEE([]byte(line)), Body: crc32.ChecksumIEEE([]byte(line + rest)), Ahead: 2}
	for _, step := range [][2]string{{rest, " o=- 77 7" + rest}, {rest + "a=new", " o=- 77 8" + rest + "a=new"}} {
		if got := string(o.stamp([]byte(line + step[0]))); got != step[1] {
			t.Errorf("got %q, want %q", got, step[1])
		}
	}
}
