package saved

import (
	"encoding"
	"encoding/base64"
	"encoding/json"
	"math"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
	"unsafe"

	"github.com/tidwall/gjson"
)

func isZero(pointer any) bool {
	switch p := pointer.(type) {
	case *string:
		return *p == ""
	case *bool:
		return !*p
	case *time.Time:
		return p.IsZero()
	}
	return reflect.ValueOf(pointer).Elem().IsZero()
}

// appendValue appends nothing for a value that JSON cannot hold. It spares the
// common types the cost of encoding/json.
func appendValue(b []byte, pointer any) []byte {
	switch p := pointer.(type) {
	case *string:
		return appendString(b, *p)
	case *bool:
		return strconv.AppendBool(b, *p)
	case *time.Time:
		return append(p.UTC().AppendFormat(append(b, '"'), time.RFC3339Nano), '"')
	case *json.RawMessage:
		return append(b, *p...)
	case *[]byte:
		return append(base64.StdEncoding.AppendEncode(append(b, '"'), *p), '"')
	case *netip.Addr:
		if p.Zone() == "" {
			return append(p.AppendTo(append(b, '"')), '"')
		}
	case *netip.AddrPort:
		if p.Addr().Zone() == "" {
			return append(p.AppendTo(append(b, '"')), '"')
		}
	}
	switch v := reflect.ValueOf(pointer).Elem(); {
	case v.CanInt():
		return strconv.AppendInt(b, v.Int(), 10)
	case v.CanUint():
		return strconv.AppendUint(b, v.Uint(), 10)
	case v.CanFloat() && math.Abs(v.Float()) <= math.MaxFloat64:
		return strconv.AppendFloat(b, v.Float(), 'g', -1, v.Type().Bits())
	case v.Kind() == reflect.String:
		return appendString(b, v.String())
	case isStrings(v):
		b = append(b, '[')
		for i := range v.Len() {
			if i > 0 {
				b = append(b, ',')
			}
			b = appendString(b, v.Index(i).String())
		}
		return append(b, ']')
	}
	text, _ := json.Marshal(pointer)
	return append(b, text...)
}

func appendString(b []byte, s string) []byte {
	start, copied := len(b), 0
	b = append(b, '"')
	for i := range len(s) {
		switch c := s[i]; {
		case c == '\r': // as ends each line of SDP
			b, copied = append(append(b, s[copied:i]...), `\r`...), i+1
		case c == '\n':
			b, copied = append(append(b, s[copied:i]...), `\n`...), i+1
		case c < ' ' || c > '~':
			text, _ := json.Marshal(s) // Any string has a JSON form.
			return append(b[:start], text...)
		case c == '"' || c == '\\':
			b, copied = append(append(b, s[copied:i]...), '\\'), i
		}
	}
	if rest, ok := strings.CutSuffix(s[copied:], "Z"); ok {
		return append(append(b, rest...), `\u005a"`...) // so that Shift takes no text for a time
	}
	return append(append(b, s[copied:]...), '"')
}

// readValue spares the common types the cost of encoding/json, which has the last word.
func readValue(value outline, pointer any) error {
	text := value.text()
	switch p := pointer.(type) {
	case *json.RawMessage:
		*p = bytesOf(text)
		return nil
	case *time.Time:
		err := p.UnmarshalJSON(bytesOf(text))
		if now := time.Now(); !p.IsZero() {
			// Back on the monotonic clock, so that a later step of the wall clock does not move it.
			*p = now.Add(p.Sub(now))
		}
		return err
	case encoding.TextUnmarshaler:
		if s, ok := readString(text); ok {
			return p.UnmarshalText([]byte(s))
		}
	case *[]byte:
		if s, ok := readString(text); ok {
			var err error
			*p, err = base64.StdEncoding.DecodeString(s)
			return err
		}
	}
	switch v := reflect.ValueOf(pointer).Elem(); {
	case v.CanInt():
		if n, err := strconv.ParseInt(text, 10, v.Type().Bits()); err == nil {
			v.SetInt(n)
			return nil
		}
	case v.CanUint():
		if n, err := strconv.ParseUint(text, 10, v.Type().Bits()); err == nil {
			v.SetUint(n)
			return nil
		}
	case v.CanFloat():
		if x, err := strconv.ParseFloat(text, v.Type().Bits()); err == nil {
			v.SetFloat(x)
			return nil
		}
	case v.Kind() == reflect.String:
		if s, ok := readString(text); ok {
			v.SetString(strings.Clone(s)) // or it would keep the whole state in memory
			return nil
		}
	case v.Kind() == reflect.Bool && text == "true":
		v.SetBool(true)
		return nil
	case text[0] == '[' && isStrings(v):
		v.Set(reflect.MakeSlice(v.Type(), value.length(), value.length()))
		return readItems(value, v)
	case text[0] == '[' && v.Kind() == reflect.Array && v.Type().Elem() == reflect.TypeFor[byte]() && v.Len() == value.length():
		return readItems(value, v)
	}
	return json.Unmarshal(bytesOf(text), pointer)
}

func isStrings(v reflect.Value) bool {
	return v.Kind() == reflect.Slice && v.Type().Elem() == reflect.TypeFor[string]()
}

// readItems fills a slice or an array of the list's length.
func readItems(list outline, into reflect.Value) error {
	for i, item := range list.parts() {
		if err := readValue(item, into.Index(i).Addr().Interface()); err != nil {
			return err
		}
	}
	return nil
}

func readString(text string) (string, bool) {
	value := gjson.Parse(text)
	return value.Str, value.Type == gjson.String && utf8.ValidString(value.Str)
}

// bytesOf turns a piece of what Unmarshal was given back into bytes.
func bytesOf(text string) []byte { return unsafe.Slice(unsafe.StringData(text), len(text)) }
