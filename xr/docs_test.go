package xr

import (
	"fmt"
	"os"
	"regexp"
	"testing"
)

func TestManualListsEveryTypeAndKey(t *testing.T) {
	manual, err := os.ReadFile("../docs/blocks.md")
	if err != nil {
		t.Fatal(err)
	}
	wantRow := func(pattern string) {
		if !regexp.MustCompile(`(?m)^\| ` + pattern).Match(manual) {
			t.Errorf("the manual has no row like %s", pattern)
		}
	}
	for n, k := range kinds {
		token, made, read := "none", "no", "no"
		if k.token != "" {
			token = "`" + k.token + "`"
		}
		if k.make != nil || Makes(k.token) {
			made = "(yes|audio|H.264, VP8)"
		}
		if k.decode != nil || k.layout != nil {
			read = "yes"
		}
		if Type(n).Known() {
			wantRow(fmt.Sprintf(`%d \|.*\| %s \| %s \| %s \|`, n, token, made, read))
		}
	}
	variant := regexp.MustCompile(`^(key|derived|duplicate|early|late)_`)
	for _, v := range vectors {
		b := unhex(v.block)
		if _, ok := b.Source(); !ok || b.Type().Token() == "" {
			continue
		}
		for key := range b.Values(8000) {
			wantRow(fmt.Sprintf("`%s` .*`%s`", b.Type().Token(), variant.ReplaceAllString(key, "")))
		}
	}
}
