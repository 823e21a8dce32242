package ng

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/bencode"
)

// fields holds a command's keys, each in one spelling and with a list of strings.
type fields map[string][]string

func fieldsOf(dict bencode.Dict) fields {
	f := fields{}
	f.addAll(dict)
	if text := f["rtpp-flags"]; text != nil {
		for key, values := range rtppFields(strings.Join(text, " ")) {
			if key == "flags" {
				values = append(f[key], values...)
			}
			f[key] = values // what the script wrote overrides what the proxy found
		}
		delete(f, "rtpp-flags")
	}
	return f
}

func (f fields) addAll(dict bencode.Dict) {
	for _, key := range slices.Sorted(maps.Keys(dict)) {
		f.add(normal(key), dict[key])
	}
}

// add makes a key of each flag that has the form key=value, or is a direction.
func (f fields) add(key string, value any) {
	for _, text := range flatten(nil, "", value) {
		name := key
		if k, v, found := strings.Cut(text, "="); found && key == "flags" {
			name, text = normal(k), v
		} else if key == "flags" && (text == "internal" || text == "external") {
			name = "direction"
		}
		f[name] = append(f[name], text)
	}
}

// flatten appends the strings in a value, each after the keys that lead to it: a dictionary
// {"strip": ["all"]} gives "strip-all". A pair to substitute gives "substitute-old>new".
func flatten(out []string, keys string, value any) []string {
	switch v := value.(type) {
	case string:
		out = append(out, keys+v)
	case int64:
		out = append(out, keys+strconv.FormatInt(v, 10))
	case bencode.List:
		if old, replacement, ok := stringPair(v); ok && strings.HasSuffix(keys, "substitute-") {
			return append(out, keys+old+">"+replacement)
		}
		for _, item := range v {
			out = flatten(out, keys, item)
		}
	case bencode.Dict:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			if len(keys)+len(key) < maxKeys {
				out = flatten(out, keys+key+"-", v[key])
			}
		}
	}
	return out
}

// maxKeys bounds what flatten repeats before each string. Real keys come to under 30 bytes.
const maxKeys = 64

func stringPair(list bencode.List) (a, b string, ok bool) {
	if len(list) != 2 {
		return "", "", false
	}
	a, okA := list[0].(string)
	b, okB := list[1].(string)
	return a, b, okA && okB && !strings.Contains(a, ">")
}

var separators = strings.NewReplacer(" ", "-", "_", "-")

func normal(word string) string { return separators.Replace(strings.ToLower(word)) }

func first(values []string) string {
	if len(values) == 0 {
		return ""
	}
	return values[0]
}
