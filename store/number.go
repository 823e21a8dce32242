package store

import (
	"database/sql/driver"
	"fmt"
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

// hasNumber reports whether a stored number starts with prefix, as both were
// written or in their normal forms.
func hasNumber(stored, prefix string) bool {
	normal := bareNumber(sipmsg.Number(prefix))
	return strings.HasPrefix(stored, bareNumber(prefix)) ||
		normal != "" && strings.HasPrefix(bareNumber(sipmsg.Number(stored)), normal)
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
	normal := bareNumber(sipmsg.Number(prefix))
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
