package saved

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/tidwall/gjson"
)

const null = "null"

// List describes a slice of at most limit objects.
func List[S ~[]T, T any](o *Object, name string, items *S, limit int, describe func(*T, *Object)) {
	objects(o, name, items, limit, false, describe)
}

// Array describes objects whose number is fixed. Empty ones at the end are left out.
func Array[T any](o *Object, name string, items []T, describe func(*T, *Object)) {
	objects(o, name, &items, len(items), true, describe)
}

func objects[S ~[]T, T any](o *Object, name string, items *S, limit int, fixed bool, describe func(*T, *Object)) {
	list(o, name, items, limit, fixed,
		func(item *T) { o.writeObject(func(o *Object) { describe(item, o) }, null) },
		func(item *T, value outline) error { return o.readObject(value, func(o *Object) { describe(item, o) }) })
}

// Pointers is List for items that may be nil.
func Pointers[S ~[]*T, T any](o *Object, name string, items *S, limit int, describe func(*T, *Object)) {
	list(o, name, items, limit, false,
		func(item **T) { writeOptional(o, *item, describe, null) },
		func(item **T, value outline) error { return readOptional(o, item, value, describe) })
}

// Values is List for what Fields may point to.
func Values[S ~[]T, T any](o *Object, name string, items *S, limit int) {
	list(o, name, items, limit, false,
		func(item *T) { o.out = appendValue(o.out, item) },
		func(item *T, value outline) error { return readValue(value, item) })
}

func list[S ~[]T, T any](o *Object, name string, items *S, limit int, fixed bool, write func(*T), read func(*T, outline) error) {
	if !o.reading {
		o.write(name, func() {
			start := len(o.out)
			for i := range *items {
				o.out = append(o.out, ',')
				write(&(*items)[i])
			}
			for fixed && bytes.HasSuffix(o.out[start:], []byte(","+null)) {
				o.out = o.out[:len(o.out)-len(","+null)]
			}
			o.enclose(start, '[', ']')
		})
		return
	}
	o.read(name, func(value outline) error {
		if text := value.text(); text[0] != '[' && text != null {
			return errors.New("not a list")
		}
		length := value.length()
		if length > limit {
			return fmt.Errorf("%d items, where there can be %d", length, limit)
		}
		if !fixed {
			*items = make(S, length)
		}
		for i, item := range value.parts() {
			if err := read(&(*items)[i], item); err != nil {
				return err
			}
		}
		return nil
	})
}

// Optional describes what a pointer, which may be nil, points to.
func Optional[T any](o *Object, name string, pointer **T, describe func(*T, *Object)) {
	if o.reading {
		o.read(name, func(value outline) error { return readOptional(o, pointer, value, describe) })
	} else {
		o.write(name, func() { writeOptional(o, *pointer, describe, "") })
	}
}

func writeOptional[T any](o *Object, value *T, describe func(*T, *Object), ifNil string) {
	if value == nil {
		o.out = append(o.out, ifNil...)
	} else {
		o.writeObject(func(o *Object) { describe(value, o) }, "{}")
	}
}

func readOptional[T any](o *Object, pointer **T, value outline, describe func(*T, *Object)) error {
	if value.text() == null {
		return nil
	}
	*pointer = new(T)
	return o.readObject(value, func(o *Object) { describe(*pointer, o) })
}

// Named describes a constant that is kept by its name, which is names[*value].
func Named[T ~uint8](o *Object, name string, value *T, names []string) {
	if !o.reading {
		if *value != 0 && int(*value) < len(names) {
			o.write(name, func() { o.out = appendString(o.out, names[*value]) })
		}
		return
	}
	o.read(name, func(member outline) error {
		text := member.text()
		i := slices.Index(names, gjson.Parse(text).String())
		if i < 0 {
			return fmt.Errorf("%s is not one of %q", text, names)
		}
		*value = T(i)
		return nil
	})
}
