// Package saved writes running state as JSON and reads it back, from a single
// list of each type's fields. The names in those lists are a stored format: a
// Go field may be renamed, but its name there may not.
//
// Zero values are left out, so state must be read into zero values.
package saved

import (
	"encoding"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"sync"
	"time"
)

// Fields pairs plain ASCII names with where their values are. Each is Fields, the
// result of [List], [Array], [Optional] or [Named], or a pointer to
// anything that encoding/json handles.
type Fields [][2]any

// A composite is a value that is made of others.
type composite interface {
	// write appends nothing if there is nothing to keep.
	write(b []byte) []byte
	read(data []byte) error
}

// Marshal returns the fields as a JSON object.
func (f Fields) Marshal() []byte { return f.MarshalAfter("") }

// MarshalAfter returns a header and then the fields as a JSON object.
func (f Fields) MarshalAfter(header string) []byte {
	buffer := buffers.Get().(*[]byte)
	defer buffers.Put(buffer)
	*buffer = writeOr(append((*buffer)[:0], header...), f, "{}")
	return slices.Clone(*buffer)
}

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// Unmarshal sets the fields that data names, and passes over other names.
func (f Fields) Unmarshal(data []byte) error { return f.read(data) }

func (f Fields) write(b []byte) []byte {
	start := len(b)
	for _, field := range f {
		named := append(append(append(b, `,"`...), field[0].(string)...), `":`...)
		if all := write(named, field[1]); len(all) > len(named) {
			b = all
		}
	}
	if len(b) == start {
		return b
	}
	b[start] = '{'
	return append(b, '}')
}

func (f Fields) read(data []byte) error {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(data, &members); err != nil {
		return err
	}
	for _, field := range f {
		name := field[0].(string)
		if member, present := members[name]; present {
			if err := read(member, field[1]); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
	}
	return nil
}

// write appends nothing for a zero value, or one that JSON cannot hold. It
// spares the common kinds the cost of encoding/json.
func write(b []byte, value any) []byte {
	if c, ok := value.(composite); ok {
		return c.write(b)
	}
	v := reflect.ValueOf(value).Elem()
	switch {
	case v.IsZero():
		return b
	case v.CanInt():
		return strconv.AppendInt(b, v.Int(), 10)
	case v.CanUint():
		return strconv.AppendUint(b, v.Uint(), 10)
	case v.CanFloat() && math.Abs(v.Float()) <= math.MaxFloat64:
		return strconv.AppendFloat(b, v.Float(), 'g', -1, v.Type().Bits())
	}
	switch p := value.(type) {
	case *bool:
		return append(b, "true"...)
	case *time.Time:
		return append(p.UTC().AppendFormat(append(b, '"'), time.RFC3339Nano), '"')
	case *json.RawMessage:
		return append(b, *p...)
	case *[]byte:
		return append(base64.StdEncoding.AppendEncode(append(b, '"'), *p), '"')
	case *string:
		if quoted := append(append(b, '"'), *p...); needsNoEscapes(quoted[len(b)+1:]) {
			return append(quoted, '"')
		}
	case encoding.TextAppender:
		if quoted, err := p.AppendText(append(b, '"')); err == nil && needsNoEscapes(quoted[len(b)+1:]) {
			return append(quoted, '"')
		}
	}
	text, _ := json.Marshal(value)
	return append(b, text...)
}

func needsNoEscapes(text []byte) bool {
	return !slices.ContainsFunc(text, func(c byte) bool { return c < ' ' || c > '~' || c == '"' || c == '\\' })
}

func writeOr(b []byte, value any, empty string) []byte {
	if all := write(b, value); len(all) > len(b) {
		return all
	}
	return append(b, empty...)
}

func read(data []byte, value any) error {
	if c, ok := value.(composite); ok {
		return c.read(data)
	}
	err := json.Unmarshal(data, value)
	if t, ok := value.(*time.Time); ok && !t.IsZero() {
		// Back on the monotonic clock, so that a later step of the wall clock does not move it.
		now := time.Now()
		*t = now.Add(t.Sub(now))
	}
	return err
}
