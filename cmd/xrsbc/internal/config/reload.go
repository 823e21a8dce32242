package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// Reload reads c's file again, under the same flags. A key that only a restart
// can change keeps c's value, and is listed in pending if the file has another.
func (c *Config) Reload() (next *Config, pending []string, err error) {
	data, err := readFile(c.path)
	if err != nil {
		return nil, nil, err
	}
	// The file must be good as it stands, or the next start would fail.
	if _, err := load(c.path, data, c.flags); err != nil {
		return nil, nil, err
	}
	l := newLoader(c.path)
	f, _ := l.read(data, c.flags)
	pending = keepFixed(reflect.ValueOf(f).Elem(), reflect.ValueOf(c.written).Elem(), "")
	if next, err = l.build(f, c.flags); err != nil {
		return nil, nil, fmt.Errorf("without the change to %s, which needs a restart: %w", strings.Join(pending, ", "), err)
	}
	for _, addr := range next.Media.Addresses {
		if !slices.Contains(c.Media.Addresses, addr) {
			return nil, nil, fmt.Errorf("%v is a new media address, which needs a restart", addr)
		}
	}
	next.Media = c.Media
	return next, pending, nil
}

// keepFixed gives each key of a section its old value, unless it is tagged
// reload, and returns those that this changed.
func keepFixed(section, old reflect.Value, key string) (kept []string) {
	for field := range section.Type().Fields() {
		now, was, key := section.FieldByIndex(field.Index), old.FieldByIndex(field.Index), child(key, field.Tag.Get("key"))
		switch {
		case field.Tag.Get("reload") != "":
		case now.Kind() == reflect.Struct && !isScalar(now):
			kept = append(kept, keepFixed(now, was, key)...)
		case !reflect.DeepEqual(now.Interface(), was.Interface()):
			now.Set(was)
			kept = append(kept, key)
		}
	}
	return kept
}
