package config

import (
	"reflect"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

const (
	// maxValues stops aliases from multiplying a small file into endless work.
	maxValues = 1 << 20
	// maxMergeDepth stops a mapping that merges itself.
	maxMergeDepth = 8
)

// defaulter is an element of a list or map whose defaults are not all zero.
type defaulter interface{ setDefaults() }

// decode reads n into v, which already holds its defaults. It goes on after a
// problem, so that one run reports them all. The tag is that of v's field.
func (l *loader) decode(n *yaml.Node, key string, v reflect.Value, tag reflect.StructTag) {
	n = resolve(n)
	switch {
	case !l.spend(n):
	case n.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(n.Tag, "!!"):
		l.fail(key, "YAML reads a leading ! as a tag; put the value in quotes")
	case isNull(n) && n.Anchor != "":
		l.fail(key, "YAML reads a leading & as an anchor; put the value in quotes")
	case isNull(n):
		delete(l.origins, key)
	case isScalar(v):
		l.decodeScalar(n, key, v, tag)
	case v.Kind() == reflect.Slice:
		l.decodeList(n, key, v)
	case n.Kind == yaml.ScalarNode && isShorthand(v):
		l.decodeScalar(n, key, v.Field(0), "")
	case n.Kind != yaml.MappingNode:
		l.failAt(n.Line, key, "expected keys here; write each as key: value, with a space after the colon, on a line of its own")
	case v.Kind() == reflect.Map:
		l.decodeNamed(n, key, v)
	default:
		l.decodeSection(n, key, v)
	}
}

// isShorthand reports whether a single value may stand for v's first key.
func isShorthand(v reflect.Value) bool {
	return v.Kind() == reflect.Struct && v.Type().Field(0).Tag.Get("shorthand") != ""
}

func (l *loader) spend(n *yaml.Node) bool {
	if l.budget--; l.budget == -1 {
		l.problems = nil // They can wait, and this must not be lost among them.
		l.failAt(n.Line, "", "the file holds more than %d keys and values once its aliases are expanded, which is the limit; use fewer", maxValues)
	}
	return l.budget >= 0
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// elements returns the items of a list. Anything else is a list of one.
func elements(n *yaml.Node) []*yaml.Node {
	if n.Kind == yaml.SequenceNode {
		return n.Content
	}
	return []*yaml.Node{n}
}

func newElement(t reflect.Type) reflect.Value {
	v := reflect.New(t)
	if d, ok := reflect.TypeAssert[defaulter](v); ok {
		d.setDefaults()
	}
	return v.Elem()
}

func (l *loader) decodeList(n *yaml.Node, key string, v reflect.Value) {
	v.Set(reflect.MakeSlice(v.Type(), 0, len(n.Content)))
	if n.Kind != yaml.SequenceNode {
		l.budget++ // A list of one is a single value, and is about to be counted again.
	}
	for i, node := range elements(n) {
		element, key := newElement(v.Type().Elem()), item(key, i)
		l.origins[key] = origin{source: l.name, line: node.Line}
		if isNull(resolve(node)) {
			l.fail(key, "this item is empty; give it a value or remove it")
		}
		l.decode(node, key, element, "")
		v.Set(reflect.Append(v, element))
	}
}

// validName keeps names fit for a metric's label, a log line and a URL.
var validName = regexp.MustCompile(`^[\pL\pN][\pL\pN_.-]{0,63}$`)

// decodeNamed reads a mapping whose keys the user chooses, such as trunks.
func (l *loader) decodeNamed(n *yaml.Node, key string, v reflect.Value) {
	v.Set(reflect.MakeMap(v.Type()))
	for _, e := range l.entries(n, key, 0) {
		if !validName.MatchString(e.name) {
			l.failAt(e.line, key, "a name must be up to 64 letters, digits, dots, hyphens and underscores; rename this one")
			continue
		}
		element, key := newElement(v.Type().Elem()), child(key, e.name)
		l.origins[key] = origin{source: l.name, line: e.line}
		l.decode(e.value, key, element, "")
		v.SetMapIndex(reflect.ValueOf(e.name), element)
	}
}

func (l *loader) decodeSection(n *yaml.Node, key string, v reflect.Value) {
	fields := fieldsOf(v.Type())
	for _, e := range l.entries(n, key, 0) {
		name := strings.ToLower(e.name)
		field, known := fields[name]
		if !known {
			l.failUnknown(e, key, fields)
			continue
		}
		l.origins[child(key, name)] = origin{source: l.name, line: e.line}
		l.decode(e.value, child(key, name), v.FieldByIndex(field.Index), field.Tag)
	}
}

func fieldsOf(t reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	for field := range t.Fields() {
		fields[field.Tag.Get("key")] = field
	}
	return fields
}

func (l *loader) failUnknown(e entry, section string, fields map[string]reflect.StructField) {
	// What follows a colon with no space is a value, and may be a secret.
	if i := strings.IndexAny(e.name, ":="); i >= 0 {
		l.failAt(e.line, child(section, e.name[:i]), "write key: value, with a colon and then a space")
		return
	}
	if l.hasEnough() {
		l.failAt(e.line, child(section, e.name), "unknown key")
		return
	}
	remedy := suggest(e.name, fields)
	if homes := homesOf(strings.ToLower(e.name)); len(homes) > 0 {
		remedy = "check its indentation, as it is known only as " + strings.Join(homes, " or ") + "; otherwise " + remedy
	}
	l.failAt(e.line, child(section, e.name), "unknown key; %s", remedy)
}

// entry is one key of a mapping.
type entry struct {
	name  string
	line  int
	value *yaml.Node
}

// entries returns a mapping's keys, each once in whatever letter case, followed
// by those that it takes from others with <<.
func (l *loader) entries(n *yaml.Node, key string, depth int) []entry {
	var all, merged []entry
	lines := map[string]int{}
	for i := 0; i < len(n.Content) && l.spend(n); i += 2 {
		k, value := n.Content[i], n.Content[i+1]
		e := entry{asWritten(resolve(k).Value), k.Line, value}
		if k.ShortTag() == "!!merge" {
			merged = append(merged, l.merge(e, key, depth)...)
		} else if first, repeated := lines[strings.ToLower(e.name)]; repeated {
			l.failAt(e.line, child(key, e.name), "duplicate key, first given on line %d; keep one of the two", first)
		} else {
			lines[strings.ToLower(e.name)] = e.line
			all = append(all, e)
		}
	}
	for _, e := range merged {
		if _, overridden := lines[strings.ToLower(e.name)]; !overridden {
			lines[strings.ToLower(e.name)] = e.line
			all = append(all, e)
		}
	}
	return all
}

func (l *loader) merge(e entry, key string, depth int) []entry {
	var all []entry
	for _, from := range elements(e.value) {
		if from = resolve(from); from.Kind != yaml.MappingNode || depth == maxMergeDepth {
			l.fail(key, "<< on line %d must name other mappings, as in <<: *name, at most %d deep", e.line, maxMergeDepth)
			return nil
		}
		all = append(all, l.entries(from, key, depth+1)...)
	}
	return all
}
