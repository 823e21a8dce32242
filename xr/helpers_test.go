package xr

import (
	"encoding/hex"
	"math"
	"slices"
	"strings"
	"testing"
)

// testSSRC is "0a0b0c0d" in the byte vectors.
const testSSRC = 0x0a0b0c0d

// unhex reads a byte vector, in which spaces divide the fields.
func unhex(s string) Block {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		panic(err)
	}
	return b
}

func join(blocks []Block) []byte { return slices.Concat(blocks...) }

func typesOf(blocks []Block) (types []Type) {
	for _, b := range blocks {
		types = append(types, b.Type())
	}
	return types
}

// wantValues checks the named values of a block. An int stands for an int64.
func wantValues(t *testing.T, got, want values) {
	t.Helper()
	for key, w := range want {
		if n, ok := w.(int); ok {
			w = int64(n)
		}
		if g, ok := got[key]; !ok || g != w {
			t.Errorf("%s = %#v (present: %t), want %#v", key, g, ok, w)
		}
	}
}

// asFloat returns a decoded number, or NaN if it is unknown.
func asFloat(v any) float64 {
	switch n := v.(type) {
	case int64:
		return float64(n)
	case float64:
		return n
	}
	return math.NaN()
}
