package store

import (
	"database/sql/driver"
	"fmt"
	"slices"
	"strings"

	"modernc.org/sqlite"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// maxDigits is the length of the longest international number (ITU-T E.164).
// The index is asked about no more of a prefix than that.
const maxDigits = 15

func init() {
	sqlite.MustRegisterDeterministicScalarFunction("xrsbc_has_number", 2,
		func(_ *sqlite.FunctionContext, args []driver.Value) (driver.Value, error) {
			return hasNumber(args[0].(string), args[1].(string)), nil
		})
}

// bareNumber drops the + that one carrier writes and the next does not.
func bareNumber(number string) string { return strings.TrimPrefix(number, "+") }

func normalNumber(number string) string { return bareNumber(sipmsg.Number(number)) }

// hasNumber reports whether a stored number starts with prefix, as both were
// written or in their normal forms.
func hasNumber(stored, prefix string) bool {
	normal := normalNumber(prefix)
	return strings.HasPrefix(stored, bareNumber(prefix)) ||
		normal != "" && strings.HasPrefix(normalNumber(stored), normal)
}

// whereNumber is hasNumber in SQL. The index holds numbers as they were written,
// so it is asked about each place where one could leave the normal form: 1555
// is also sought at 155-, 15-, 1- and -. Every separator, and the % of an
// escape, sorts from space to full stop.
func whereNumber(prefix string) condition {
	var ranges []string
	seek := func(first, last string) {
		// No UTF-8 text has the byte 0xff, so the range takes in all that start with last.
		ranges = append(ranges, fmt.Sprintf("(CAST(x'%x' AS TEXT), CAST(x'%xff' AS TEXT))", first, last))
	}
	normal := normalNumber(prefix)
	normal = normal[:min(len(normal), maxDigits)]
	written := bareNumber(prefix)
	seek(written, written)
	if normal != written && normal != "" {
		seek(normal, normal)
	}
	// A call into Go is slow, so GLOB first looks for the digits in order. An escaped digit ends in itself: %31.
	digits := []byte("*")
	for i, c := range []byte(normal) {
		seek(normal[:i]+" ", normal[:i]+".")
		if '0' <= c && c <= '9' {
			digits = append(digits, c, '*')
		}
	}
	c := where("LEG_number", "LEG_number GLOB '"+string(digits)+"' AND xrsbc_has_number(LEG_number, ?)", prefix)
	c.ranges, c.others = strings.Join(ranges, ", "), "other_numbers"
	return c
}

// noSeparators makes a term for the index in Redis. A name loses its separators too,
// since its start may pass for a telephone number: 1-800 must lead to 1-800-FLOWERS.
var noSeparators = strings.NewReplacer("-", "", ".", "", "(", "", ")", "", " ", "", "+", "")

// numberTerms has each number as it was written, and in its normal form.
func numberTerms(f *facts) (terms []string) {
	for _, number := range f.numbers() {
		terms = append(terms, noSeparators.Replace(number), noSeparators.Replace(normalNumber(number)))
	}
	return slices.Compact(terms)
}

// seekNumber stops short of an escape, which the prefix may have cut in half.
func seekNumber(q *Query) termRange {
	whole, _, _ := strings.Cut(q.Number, "%")
	start := noSeparators.Replace(normalNumber(whole))
	return termRange{start, start, true}
}
