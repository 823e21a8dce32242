package analyze

import (
	"maps"
	"slices"
)

// recent is a map that forgets. It keeps at least the limit most recently used
// entries, and at most twice that many.
type recent[K comparable, V any] struct {
	limit        int
	young, older map[K]*V
}

// get returns the value of key, or nil.
func (r *recent[K, V]) get(key K) *V {
	if v := r.young[key]; v != nil {
		return v
	}
	v := r.older[key]
	if v != nil {
		r.put(key, v)
	}
	return v
}

func (r *recent[K, V]) put(key K, v *V) {
	if r.young == nil || len(r.young) >= r.limit {
		r.young, r.older = map[K]*V{}, r.young
	}
	delete(r.older, key)
	r.young[key] = v
}

func (r *recent[K, V]) forget(key K) {
	delete(r.young, key)
	delete(r.older, key)
}

func (r *recent[K, V]) values() []*V {
	return slices.AppendSeq(slices.Collect(maps.Values(r.older)), maps.Values(r.young))
}
