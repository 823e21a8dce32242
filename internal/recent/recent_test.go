package recent

import "testing"

func TestMapKeepsWhatIsUsedWithinItsBound(t *testing.T) {
	const limit, used = 10, -1
	m := Map[int, string]{Limit: limit}
	m.Put(used, "used")
	for i := range 10 * limit {
		m.Put(i, "new")
		if m.Get(used) != "used" || len(m.Values()) > 2*limit {
			t.Fatalf("after %d entries it holds %q", i+1, m.Values())
		}
	}
	m.Delete(used)
	if m.Get(used) != "" || m.Get(0) != "" {
		t.Error("it has kept an entry that was deleted or long unused")
	}
}
