package sdes

// A table holds something for each SSRC under one key. The first is held in
// place: it is nearly always the only one that RTP has, and among hundreds of
// calls a map is never in the cache.
type table[T any] struct {
	size      int32
	firstSSRC uint32
	first     T
	others    map[uint32]*T
}

// find returns nil for an SSRC that has not been added.
func (t *table[T]) find(ssrc uint32) *T {
	if t.size > 0 && ssrc == t.firstSSRC {
		return &t.first
	}
	return t.others[ssrc]
}

func (t *table[T]) set(ssrc uint32, value T) {
	entry := t.find(ssrc)
	if entry == nil {
		entry = t.add(ssrc)
	}
	*entry = value
}

func (t *table[T]) add(ssrc uint32) *T {
	if t.size++; t.size == 1 {
		t.firstSSRC = ssrc
		return &t.first
	}
	if t.others == nil {
		t.others = make(map[uint32]*T)
	}
	t.others[ssrc] = new(T)
	return t.others[ssrc]
}

// all yields the entries in no particular order.
func (t *table[T]) all(yield func(ssrc uint32, entry *T) bool) {
	if t.size == 0 || !yield(t.firstSSRC, &t.first) {
		return
	}
	for ssrc, entry := range t.others {
		if !yield(ssrc, entry) {
			return
		}
	}
}
