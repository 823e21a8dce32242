// Package saved saves running calls and restores them: a [Schedule] says when, an
// [Envelope] marks the bytes, and a [Restorer] brings them back into a server.
//
// State is written as JSON and read back from a single description of each type.
// The names in a description are a stored format: a Go field may be renamed, but
// its name there may not.
//
// Zero values are left out, so state must be read into zero values. Writing
// takes no memory for the description, since every call is saved several times.
package saved

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"
	"unsafe"

	"github.com/tidwall/gjson"
)

// Object is a JSON object that is being written or read. A description is a
// function that tells it where each member's value is, and serves for both.
type Object struct {
	out []byte

	reading bool
	// whole is all that is being read, and inner the object in it that is being described.
	whole, inner outline
	err          error // the first
}

// Marshal returns what describe holds, as a JSON object.
func Marshal(describe func(*Object)) []byte {
	return build(func(b []byte) []byte { return Append(b, describe) })
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// build returns what fill appends to nothing, without the garbage of growing a slice.
func build(fill func([]byte) []byte) []byte {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	*buffer = fill((*buffer)[:0])
	return slices.Clone(*buffer)
}

var objectPool = sync.Pool{New: func() any { return new(Object) }}

// release keeps only the room for an outline.
func (o *Object) release() {
	clear(o.whole)
	*o = Object{whole: o.whole[:0]}
	objectPool.Put(o)
}

// Append is Marshal onto the end of b.
func Append(b []byte, describe func(*Object)) []byte {
	o := objectPool.Get().(*Object)
	o.out = b
	o.writeObject(describe, "{}")
	b = o.out
	o.release()
	return b
}

// Unmarshal sets the values that data names, and passes over other names. A call's
// parts are nested several deep, so a [json.RawMessage] is set to a piece of data, not to a copy.
func Unmarshal(data []byte, describe func(*Object)) error {
	if !gjson.ValidBytes(data) {
		return cmp.Or(json.Unmarshal(data, new(json.RawMessage)), errors.New("not JSON")) // which says where
	}
	o := objectPool.Get().(*Object)
	o.reading = true
	o.whole.add("", skipSeparators(unsafe.String(unsafe.SliceData(data), len(data))))
	err := o.readObject(o.whole, describe)
	o.release()
	return err
}

func (o *Object) readObject(value outline, describe func(*Object)) error {
	if text := value.text(); text[0] != '{' && text != null {
		return errors.New("not an object")
	}
	outer := o.inner
	o.inner = value
	describe(o)
	o.inner = outer
	return o.err
}

// Fields pairs plain ASCII names with pointers to anything that encoding/json handles.
type Fields [][2]any

// Has describes members that are plain values.
func (o *Object) Has(fields Fields) {
	for _, field := range fields {
		name, value := field[0].(string), field[1]
		if o.reading {
			o.read(name, func(member outline) error { return readValue(member, value) })
		} else if !isZero(value) {
			o.write(name, func() { o.out = appendValue(o.out, value) })
		}
	}
}

// Nest describes a member that is an object.
func (o *Object) Nest(name string, describe func(*Object)) {
	if o.reading {
		o.read(name, func(member outline) error { return o.readObject(member, describe) })
	} else {
		o.write(name, func() { o.writeObject(describe, "") })
	}
}

// Embed describes a member that is written in place by appendJSON, and read into raw.
func (o *Object) Embed(name string, raw *json.RawMessage, appendJSON func([]byte) []byte) {
	if o.reading {
		o.Has(Fields{{name, raw}})
	} else {
		o.write(name, func() { o.out = appendJSON(o.out) })
	}
}

// read hands over a member, if it is there.
func (o *Object) read(name string, take func(outline) error) {
	for _, member := range o.inner.parts() {
		if member[0].name == name && o.err == nil {
			if err := take(member); err != nil {
				o.err = fmt.Errorf("%s: %w", name, err)
			}
			return
		}
	}
}

// write adds a member, unless writeValue adds nothing. Each starts with a comma; see enclose.
func (o *Object) write(name string, writeValue func()) {
	start := len(o.out)
	o.out = append(append(append(o.out, `,"`...), name...), `":`...)
	named := len(o.out)
	if writeValue(); len(o.out) == named {
		o.out = o.out[:start]
	}
}

// writeObject writes ifEmpty in place of an object with no members.
func (o *Object) writeObject(describe func(*Object), ifEmpty string) {
	start := len(o.out)
	if describe(o); !o.enclose(start, '{', '}') {
		o.out = append(o.out, ifEmpty...)
	}
}

// enclose brackets what has been written since start, if anything has, in place of its first comma.
func (o *Object) enclose(start int, opening, closing byte) bool {
	if len(o.out) == start {
		return false
	}
	o.out[start] = opening
	o.out = append(o.out, closing)
	return true
}
