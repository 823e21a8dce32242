package store

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/store/record"
)

// DefaultLimit is how many records a Query returns if it gives no limit.
const DefaultLimit = 50

// Query selects records. Those of the calls that ended last come first.
type Query struct {
	// ID, unless empty, is a record's ID in either letter case, or a Call-ID,
	// which several attempts at a call may share.
	ID string
	// Limit is the most records to return.
	Limit int
}

func (q Query) limit() int {
	if q.Limit <= 0 {
		return DefaultLimit
	}
	return q.Limit
}

func decode(text string) (*record.Call, error) {
	dec := json.NewDecoder(strings.NewReader(text))
	dec.UseNumber() // A float64 would round the 64-bit values that endpoints report.
	c := new(record.Call)
	return c, dec.Decode(c)
}

// newest sorts calls as a Query promises, and keeps the first limit.
func newest(calls []*record.Call, limit int) []*record.Call {
	slices.SortFunc(calls, func(a, b *record.Call) int {
		return cmp.Or(b.EndedAt.Compare(a.EndedAt), cmp.Compare(b.ID, a.ID))
	})
	return calls[:min(len(calls), limit)]
}
