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
		func(item *T, text string) error { return o.readObject(text, func(o *Object) { describe(item, o) }) })
}

// Pointers is List for items that may be nil.
func Pointers[S ~[]*T, T any](o *Object, name string, items *S, limit int, describe func(*T, *Object)) {
	list(o, name, items, limit, false,
		func(item **T) { writeOptional(o, *item, describe, null) },
		func(item **T, text string) error { return readOptional(o, item, text, describe) })
}

// Values is List for what Fields may point to.
func Values[S ~[]T, T any](o *Object, name string, items *S, limit int) {
	list(o, name, items, limit, false,
		func(item *T) { o.out = appendValue(o.out, item) },
		func(item *T, text string) error { return readValue(text, item) })
}

func list[S ~[]T, T any](o *Object, name string, items *S, limit int, fixed bool, write func(*T), read func(*T, string) error) {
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
	o.read(name, func(text string) error {
		value := gjson.Parse(text)
		if !value.IsArray() && value.Type != gjson.Null {
			return errors.New("not a list")
		}
		var err error
		texts := value.Array()
		if len(texts) > limit {
			return fmt.Errorf("%d items, where there can be %d", len(texts), limit)
		}
		if !fixed {
			*items = make(S, len(texts))
		}
		for i := 0; i < len(texts) && err == nil; i++ {
			err = read(&(*items)[i], texts[i].Raw)
		}
		return err
	})
}

// Optional describes what a pointer, which may be nil, points to.
func Optional[T any](o *Object, name string, pointer **T, describe func(*T, *Object)) {
	if o.reading {
		o.read(name, func(text string) error { return readOptional(o, pointer, text, describe) })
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

func readOptional[T any](o *Object, pointer **T, text string, describe func(*T, *Object)) error {
	if text == null {
		return nil
	}
	*pointer = new(T)
	return o.readObject(text, func(o *Object) { describe(*pointer, o) })
}

// Named describes a constant that is kept by its name, which is names[*value].
func Named[T ~uint8](o *Object, name string, value *T, names []string) {
	if !o.reading {
		if *value != 0 && int(*value) < len(names) {
			o.write(name, func() { o.out = appendString(o.out, names[*value]) })
		}
		return
	}
	o.read(name, func(text string) error {
		i := slices.Index(names, gjson.Parse(text).String())
		if i < 0 {
			return fmt.Errorf("%s is not one of %q", text, names)
		}
		*value = T(i)
		return nil
	})
}
