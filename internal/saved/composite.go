package saved

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
)

const null = "null"

// List keeps a slice of at most limit items. describe gives an item's Fields,
// or any other value that Fields may hold.
func List[S ~[]T, T, V any](items *S, limit int, describe func(*T) V) any {
	return list[S, T, V]{items: items, limit: limit, describe: describe}
}

// Array keeps items whose number is fixed.
func Array[T, V any](items []T, describe func(*T) V) any {
	return list[[]T, T, V]{items: &items, limit: len(items), describe: describe, fixed: true}
}

type list[S ~[]T, T, V any] struct {
	items    *S
	limit    int
	describe func(*T) V
	fixed    bool
}

func (l list[S, T, V]) write(b []byte) []byte {
	start := len(b)
	items := *l.items
	isZero := func(i int) bool { return reflect.ValueOf(&items[i]).Elem().IsZero() }
	for l.fixed && len(items) > 0 && isZero(len(items)-1) {
		items = items[:len(items)-1]
	}
	for i := range items {
		if b = append(b, ','); isZero(i) {
			b = append(b, null...)
		} else {
			b = writeOr(b, l.describe(&items[i]), null)
		}
	}
	if len(b) == start {
		return b
	}
	b[start] = '['
	return append(b, ']')
}

func (l list[S, T, V]) read(data []byte) error {
	var items []json.RawMessage
	if err := json.Unmarshal(data, &items); err != nil {
		return err
	}
	if len(items) > l.limit {
		return fmt.Errorf("%d items, where there can be %d", len(items), l.limit)
	}
	if !l.fixed {
		*l.items = make(S, len(items))
	}
	for i, item := range items {
		if err := read(item, l.describe(&(*l.items)[i])); err != nil {
			return err
		}
	}
	return nil
}

// Optional keeps what a pointer, which may be nil, points to.
func Optional[T any](pointer **T, describe func(*T) Fields) any {
	return optional[T]{pointer, describe}
}

type optional[T any] struct {
	pointer  **T
	describe func(*T) Fields
}

func (o optional[T]) write(b []byte) []byte {
	if *o.pointer == nil {
		return b
	}
	return writeOr(b, o.describe(*o.pointer), "{}")
}

func (o optional[T]) read(data []byte) error {
	if string(data) == null {
		return nil
	}
	*o.pointer = new(T)
	return o.describe(*o.pointer).read(data)
}

// Named keeps a constant by its name, which is names[*value].
func Named[T ~uint8](value *T, names []string) any { return named[T]{value, names} }

type named[T ~uint8] struct {
	value *T
	names []string
}

func (n named[T]) write(b []byte) []byte {
	if *n.value == 0 || int(*n.value) >= len(n.names) {
		return b
	}
	return write(b, &n.names[*n.value])
}

func (n named[T]) read(data []byte) error {
	var name string
	if err := json.Unmarshal(data, &name); err != nil {
		return err
	}
	i := slices.Index(n.names, name)
	if i < 0 {
		return fmt.Errorf("%q is not one of %q", name, n.names)
	}
	*n.value = T(i)
	return nil
}
