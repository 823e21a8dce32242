package saved

import (
	"strings"
	"testing"
)

// The texts are the layouts that are on operators' disks.
func TestEnvelope(t *testing.T) {
	for text, e := range map[string]Envelope{
		"ng 1\n" + `{"n":7}`: {Format: "ng", Version: 1},
		`{"format":"sip","version":1,"n":7}` + "\nmedia\n": {Format: "sip", Version: 1, Inline: true},
	} {
		n := 7
		describe := func(o *Object) { o.Has(Fields{{"n", &n}}) }
		if got := string(e.Seal(describe, func(b []byte) []byte { return append(b, "media\n"...) })); got != text {
			t.Errorf("sealed %q, want %q", got, text)
		}
		n = 0
		if attachment, err := e.Open([]byte(text), describe); err != nil || n != 7 || e.Inline != (string(attachment) == "media\n") {
			t.Errorf("%q gave %d, %q and %v", text, n, attachment, err)
		}
		for complaint, damaged := range map[string]string{
			"version 2":         strings.NewReplacer("1", "2", "7", "[]").Replace(text),
			"unreadable":        strings.Replace(text, "}", "", 1),
			"not in the format": strings.Replace(text, e.Format, "other", 1),
		} {
			if _, err := e.Open([]byte(damaged), describe); err == nil || !strings.Contains(err.Error(), complaint) {
				t.Errorf("%q gave %v, want %q", damaged, err, complaint)
			}
		}
	}
}
