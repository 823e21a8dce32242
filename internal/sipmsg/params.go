package sipmsg

import "strings"

// Params is a run of parameters as written, such as ";tag=1;lr". Names match in
// any letter case, and edits leave the other parameters' text alone.
type Params string

// SplitParams splits a header value such as "1800;refresher=uac" at its first
// parameter.
func SplitParams(value string) (string, Params) {
	if i := indexBare(value, ';'); i >= 0 {
		return trim(value[:i]), Params(value[i:])
	}
	return trim(value), ""
}

// cut splits off the first parameter of p, which must not be empty.
func (p Params) cut() (name, value string, rest Params) {
	text, rest := SplitParams(string(p[1:]))
	name, value, _ = strings.Cut(text, "=")
	return trim(name), trim(value), rest
}

// Get returns the value of a parameter, without its quotes.
func (p Params) Get(name string) (value string, ok bool) {
	for p != "" {
		var own string
		if own, value, p = p.cut(); strings.EqualFold(own, name) {
			return unquote(value), true
		}
	}
	return "", false
}

// Has reports whether the parameter is there, with or without a value.
func (p Params) Has(name string) bool {
	_, ok := p.Get(name)
	return ok
}

// Without returns p less every parameter of that name.
func (p Params) Without(name string) Params {
	var kept strings.Builder
	for p != "" {
		own, _, rest := p.cut()
		if own != "" && !strings.EqualFold(own, name) {
			kept.WriteString(string(p[:len(p)-len(rest)]))
		}
		p = rest
	}
	return Params(kept.String())
}

// With returns p with the parameter set, last. An empty value gives a bare
// name; one that is neither a token nor a host is quoted.
func (p Params) With(name, value string) Params {
	switch {
	case value == "":
	case madeOf(value, "-.!%*_+`'~:[]"):
		value = "=" + value
	default:
		value = "=" + Quote(value)
	}
	return p.Without(name) + Params(";"+name+value)
}

// wellFormed reports whether p is header parameters with names and closed quotes.
// It forgives a final semicolon, which some devices write.
func (p Params) wellFormed() bool {
	if p != "" && p[0] != ';' {
		return false
	}
	for p != "" && p != ";" {
		var name, value string
		name, value, p = p.cut()
		quoted := strings.HasPrefix(value, `"`) && quotedLen(value) == len(value)
		if !isToken(name) || !quoted && strings.ContainsAny(value, "\"<,") {
			return false
		}
	}
	return true
}
