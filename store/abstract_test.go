package store

import (
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/xrsbc/xrsbc/store/record"
)

func rowOf(t testing.TB, c *record.Call) row {
	data, err := json.Marshal(c)
	must(t, err)
	return row{c, string(data)}
}

func TestNotedRecordCountsAsItsJSONDoes(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(1, 2))
	var noted abstracts
	fromNotes, fromJSON := newSums(), newSums()
	for range 200 {
		r := rowOf(t, measuredCall(random, epoch))
		noted.note(r)
		read, err := decode(r.json)
		must(t, err)
		got := noted.find(r.json)
		if want := abstractOf(read); got == nil || got.id != want.id || string(got.terms) != string(want.terms) {
			t.Fatalf("abstract = %+v, want %+v", got, want)
		}
		fromNotes.add(got)
		for _, each := range []shares{eachSummaryShare, eachShare} {
			each(read, func(of series, key string, share *tally) { fromJSON.shortest(of, read.EndedAt).of(key).add(share) })
		}
	}
	if !reflect.DeepEqual(fromNotes.finish(), fromJSON.finish()) {
		t.Error("the sheets from the abstracts differ from those of the decoded records")
	}
}

func TestAbstractIsFoundOnlyLatelyAndForTheSameJSON(t *testing.T) {
	t.Parallel()
	var noted abstracts
	first, other, garbled := call(1), call(1), call(2)
	other.ID, other.End.Reason = first.ID, record.Recovered
	garbled.CallID = "not \xff text"
	noted.note(rowOf(t, first))
	noted.note(rowOf(t, garbled))
	if noted.find(rowOf(t, other).json) != nil || noted.find(rowOf(t, garbled).json) != nil {
		t.Error("an abstract was found that the JSON would not give")
	}
	for ages, want := range []bool{true, true, false} {
		if found := noted.find(rowOf(t, first).json) != nil; found != want {
			t.Errorf("after ageing %d times, found = %v", ages, found)
		}
		noted.age()
	}
}

func BenchmarkAbstract(b *testing.B) {
	c, sums := measuredCall(rand.New(rand.NewPCG(1, 1)), epoch), newSums()
	for b.Loop() {
		sums.add(abstractOf(c))
	}
}
