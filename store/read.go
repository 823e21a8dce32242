package store

import (
	"encoding/json"
	"iter"
	"strings"

	"github.com/xrsbc/xrsbc/store/record"
)

// pageLength is how many records a reader fetches at a time, and so holds in memory.
const pageLength = 100

// Query selects records. The zero value selects them all.
type Query struct {
	// ID, unless empty, is a record's ID in either letter case, or a Call-ID,
	// which several attempts at a call may share.
	ID string
}

// Records yields records, starting with the call that ended last. They are
// fetched as they are needed, so stopping early is cheap. An error comes last.
type Records = iter.Seq2[*record.Call, error]

func decode(text string) (*record.Call, error) {
	dec := json.NewDecoder(strings.NewReader(text))
	dec.UseNumber() // A float64 would round the 64-bit values that endpoints report.
	c := new(record.Call)
	return c, dec.Decode(c)
}
