// Package bencode reads and writes the encoding of BEP 3, within bounds that
// make it safe for datagrams from the network.
//
// A value is a string, an int64, a [List] or a [Dict].
package bencode

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// maxDepth bounds nesting. The deepest ng message, a call's statistics, has 8 levels.
const maxDepth = 16

// List is a bencode list.
type List = []any

// Dict is a bencode dictionary.
type Dict = map[string]any

var (
	errShort  = errors.New("bencode: cut short")
	errDeep   = fmt.Errorf("bencode: nested more than %d deep", maxDepth)
	errNumber = errors.New("bencode: bad number")
	errKey    = errors.New("bencode: a key is not a string")
	errExtra  = errors.New("bencode: data follows the value")
)

// Decode reads exactly one value, whose strings are parts of text. Keys may
// come in any order, as SIP proxies send them; the last of equal keys stands.
func Decode(text string) (any, error) {
	d := decoder{text}
	value, err := d.value(0)
	if err == nil && d.rest != "" {
		err = errExtra
	}
	if err != nil {
		return nil, err
	}
	return value, nil
}

type decoder struct{ rest string }

func (d *decoder) value(depth int) (any, error) {
	switch {
	case d.rest == "":
		return nil, errShort
	case d.skip("i"):
		return d.number("e")
	case d.skip("l"):
		return d.list(depth + 1)
	case d.skip("d"):
		return d.dict(depth + 1)
	}
	return d.string()
}

func (d *decoder) skip(prefix string) (found bool) {
	d.rest, found = strings.CutPrefix(d.rest, prefix)
	return found
}

func (d *decoder) number(end string) (int64, error) {
	digits, rest, found := strings.Cut(d.rest, end)
	n, err := strconv.ParseInt(digits, 10, 64)
	if !found || err != nil {
		return 0, errNumber
	}
	d.rest = rest
	return n, nil
}

func (d *decoder) string() (string, error) {
	n, err := d.number(":")
	switch {
	case err != nil || n < 0:
		return "", errNumber
	case n > int64(len(d.rest)):
		return "", errShort
	}
	s := d.rest[:n]
	d.rest = d.rest[n:]
	return s, nil
}

func (d *decoder) list(depth int) (List, error) {
	if depth > maxDepth {
		return nil, errDeep
	}
	list := List{}
	for !d.skip("e") {
		item, err := d.value(depth)
		if err != nil {
			return nil, err
		}
		list = append(list, item)
	}
	return list, nil
}

func (d *decoder) dict(depth int) (Dict, error) {
	items, err := d.list(depth)
	if err != nil {
		return nil, err
	}
	if len(items)%2 != 0 {
		return nil, errShort
	}
	dict := make(Dict, len(items)/2)
	for pair := range slices.Chunk(items, 2) {
		key, ok := pair[0].(string)
		if !ok {
			return nil, errKey
		}
		dict[key] = pair[1]
	}
	return dict, nil
}

// Append adds the encoding of value to out. It panics if value, or a part of
// it, is of any other type than the four.
func Append(out []byte, value any) []byte {
	switch v := value.(type) {
	case string:
		return append(append(strconv.AppendInt(out, int64(len(v)), 10), ':'), v...)
	case int64:
		return append(strconv.AppendInt(append(out, 'i'), v, 10), 'e')
	case List:
		out = append(out, 'l')
		for _, item := range v {
			out = Append(out, item)
		}
	case Dict:
		out = append(out, 'd')
		for _, key := range slices.Sorted(maps.Keys(v)) {
			out = Append(Append(out, key), v[key])
		}
	default:
		panic(fmt.Sprintf("bencode: cannot encode %T", value))
	}
	return append(out, 'e')
}
