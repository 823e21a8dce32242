// Package recent has a map that bounds itself by forgetting.
package recent

import (
	"maps"
	"slices"
)

// Map keeps at least the Limit most recently used entries, and at most twice that
// many. It is not safe for concurrent use.
type Map[K comparable, V any] struct {
	Limit        int
	young, older map[K]V
}

// Get returns the value of key, or the zero value.
func (m *Map[K, V]) Get(key K) V {
	if v, ok := m.young[key]; ok {
		return v
	}
	v, ok := m.older[key]
	if ok {
		m.Put(key, v)
	}
	return v
}

// Put sets the value of key.
func (m *Map[K, V]) Put(key K, v V) {
	if m.young == nil || len(m.young) >= m.Limit {
		m.young, m.older = map[K]V{}, m.young
	}
	delete(m.older, key)
	m.young[key] = v
}

// Delete forgets key.
func (m *Map[K, V]) Delete(key K) {
	delete(m.young, key)
	delete(m.older, key)
}

// Values returns every value, in no order.
func (m *Map[K, V]) Values() []V {
	return slices.AppendSeq(slices.Collect(maps.Values(m.older)), maps.Values(m.young))
}
