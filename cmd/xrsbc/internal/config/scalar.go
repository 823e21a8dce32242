package config

import (
	"encoding"
	"errors"
	"log/slog"
	"math"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// isScalar reports whether v is written as a single value.
func isScalar(v reflect.Value) bool {
	if _, ok := reflect.TypeAssert[encoding.TextUnmarshaler](v.Addr()); ok {
		return true
	}
	return v.Kind() != reflect.Struct && v.Kind() != reflect.Slice && v.Kind() != reflect.Map
}

func (l *loader) decodeScalar(n *yaml.Node, key string, v reflect.Value, tag reflect.StructTag) {
	if n.Kind != yaml.ScalarNode {
		l.fail(key, "expected a single value, not a list or keys; if it holds brackets or braces, put it in quotes")
		return
	}
	written := asWritten(n.Value)
	l.origins[key] = origin{source: l.name, line: n.Line, written: written}
	text, err := expand(n.Value)
	if err != nil {
		l.fail(key, "%v", err)
		return
	}
	switch err := parseScalar(text, v.Addr().Interface()); {
	case err == nil:
		if tag.Get("long") != "" {
			l.checkUnit(key, text)
		}
		l.checkRange(key, v, tag)
	case text == written:
		l.fail(key, "%v", err)
	default:
		// A parser's error may quote its input. Have it complain of the reference instead.
		if err = parseScalar(written, v.Addr().Interface()); err == nil {
			err = errors.New("correct the variable")
		}
		l.fail(key, "the value from the environment is not valid: %v", err)
	}
}

// parseScalar reads text by the type that pointer points to, whatever type YAML would guess for it.
func parseScalar(text string, pointer any) error {
	trimmed := strings.TrimSpace(text)
	switch p := pointer.(type) {
	case *time.Duration:
		return parseDuration(trimmed, p)
	case *netip.Addr:
		addr, ok := parseAddr(trimmed)
		if !ok || addr.IsUnspecified() {
			return errors.New("not one host's IP address; write one with no port, as in 198.51.100.10")
		}
		*p = addr
	case *slog.Level:
		if p.UnmarshalText([]byte(trimmed)) != nil {
			return errors.New("use one of debug, info, warn, error")
		}
	case encoding.TextUnmarshaler:
		return p.UnmarshalText([]byte(trimmed))
	case *secret:
		*p = secret(text)
	case *string:
		*p = trimmed
	case *bool:
		switch strings.ToLower(trimmed) {
		case "true", "yes", "on":
			*p = true
		case "false", "no", "off":
			*p = false
		default:
			return errors.New("write true or false")
		}
	case *int:
		n, err := strconv.ParseInt(trimmed, 10, 32)
		if err != nil {
			return errors.New("write a whole number below 2147483648, in digits alone")
		}
		*p = int(n)
	case *float64:
		f, err := strconv.ParseFloat(trimmed, 64)
		if err != nil || math.IsNaN(f) || math.IsInf(f, 0) {
			return errors.New("write a number, with a point for any decimals")
		}
		*p = f
	}
	return nil
}

// checkUnit is for a duration that may well be meant to last months.
func (l *loader) checkUnit(key, text string) {
	switch unit := strings.Trim(text, "0123456789.+ \t"); {
	case unit == "M":
		l.fail(key, "M could be months or minutes; write days, as in 180d, or minutes with a small m")
	case unit == "m" && key == "retention.max_age": // where the mistake cannot be undone
		l.warn(key, "m is minutes, not months; for months write days, as in 180d")
	}
}

// checkRange holds a number to its field's min and max tags, which are written as values are.
func (l *loader) checkRange(key string, v reflect.Value, tag reflect.StructTag) {
	low, high := tag.Get("min"), tag.Get("max")
	beyond := func(bound string, sign float64) bool {
		limit := reflect.New(v.Type())
		return bound != "" && parseScalar(bound, limit.Interface()) == nil && sign*magnitude(v) > sign*magnitude(limit.Elem())
	}
	switch {
	case !beyond(low, -1) && !beyond(high, +1):
	case high == "":
		l.fail(key, "too small; use at least %s", low)
	default:
		l.fail(key, "out of range; use %s to %s", low, high)
	}
}

func magnitude(v reflect.Value) float64 { return v.Convert(reflect.TypeFor[float64]()).Float() }
