package node

import (
	"iter"
	"testing"

	"github.com/xrsbc/xrsbc/store/record"
)

func TestNewestFirst(t *testing.T) {
	calls := func(ids string) iter.Seq[*record.Call] {
		return func(yield func(*record.Call) bool) {
			for _, id := range ids {
				if !yield(&record.Call{ID: string(id)}) {
					return
				}
			}
		}
	}
	for _, test := range [][3]string{{"", "21", "21"}, {"21", "", "21"}, {"7641", "532", "7654321"}, {"532", "7641", "7654321"}} {
		for most := 1; most <= len(test[2]); most++ {
			got := ""
			for c := range newestFirst(calls(test[0]), calls(test[1])) {
				if got += c.ID; len(got) == most {
					break
				}
			}
			if got != test[2][:most] {
				t.Errorf("the first %d of %q and %q are %q", most, test[0], test[1], got)
			}
		}
	}
}
