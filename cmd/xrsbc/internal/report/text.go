// Package report renders call records and their totals for a terminal, a spreadsheet or a page.
//
// Much of a record is text that a peer chose. Nothing written here lets such
// text move the cursor, change the terminal's state or reorder a line.
package report

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Text returns s with control characters, invisible ones and bytes that are
// not UTF-8 spelled out as escapes, such as \x1b.
func Text(s string) string {
	var b strings.Builder
	for s != "" {
		r, size := utf8.DecodeRuneInString(s)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.Quote(s[:size]), `"`))
		}
		s = s[size:]
	}
	return b.String()
}

// JSON writes a record or a report on one line. It escapes more than encoding/json does,
// which lets C1 controls and bidirectional overrides through; the value that
// a program decodes is the same.
func JSON[T any](w io.Writer, value *T) error {
	var plain, safe bytes.Buffer
	enc := json.NewEncoder(&plain)
	enc.SetEscapeHTML(false)
	if err := enc.Encode(value); err != nil {
		return err
	}
	for _, r := range plain.String() {
		if unicode.IsGraphic(r) || r == '\n' {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	_, err := safe.WriteTo(w)
	return err
}
