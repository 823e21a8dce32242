package config

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/report"
)

// Problem is one thing that is wrong with a configuration.
type Problem struct {
	// Source is the file's name, or the flag that gave the value.
	Source string
	// Line is 0 if the problem has no line of its own.
	Line int
	// Key is a path such as trunks.core.targets[0], or empty for the file as a whole.
	Key string
	// Message says what is wrong and what to do.
	Message string
}

func (p Problem) String() string {
	place := p.Source
	if p.Line > 0 {
		place += fmt.Sprintf(":%d", p.Line)
	}
	if strings.HasPrefix(p.Source, "--") { // The user wrote no key.
		p.Key = ""
	}
	parts := slices.DeleteFunc([]string{place, p.Key, p.Message}, func(s string) bool { return s == "" })
	return report.Text(strings.Join(parts, ": "))
}

// maxListed is as many problems as are worth reading, or worth the time that a suggestion takes.
const maxListed = 100

// Problems is the error for a configuration that cannot be used.
type Problems []Problem //nolint:errname // It holds warnings too.

func (ps Problems) Error() string {
	if len(ps) == 1 {
		return ps[0].String()
	}
	var b strings.Builder
	fmt.Fprintf(&b, "%d problems in the configuration:", len(ps))
	for _, p := range ps[:min(len(ps), maxListed)] {
		b.WriteString("\n" + p.String())
	}
	if len(ps) > maxListed {
		fmt.Fprintf(&b, "\nand %d more", len(ps)-maxListed)
	}
	return b.String()
}

func (ps Problems) sorted() Problems {
	slices.SortStableFunc(ps, func(a, b Problem) int { return cmp.Compare(a.Line, b.Line) })
	return ps
}

// origin is where a key got its value.
type origin struct {
	source string
	line   int
	flag   bool // source is a flag, not the file
	// written is a single value as the user typed it, with ${NAME} unexpanded.
	// Messages quote this, never the value, which may be a secret.
	written string
}

// loader remembers where each key came from, and gathers what is wrong.
type loader struct {
	name     string
	origins  map[string]origin
	problems Problems
	warnings Problems
	faulty   map[string]bool // keys with a problem, and the keys that hold them
	budget   int             // values that may still be read
}

func newLoader(name string) *loader {
	return &loader{name: name, origins: map[string]origin{}, faulty: map[string]bool{}, budget: maxValues}
}

// given reports whether the user set a key, as opposed to leaving its default.
func (l *loader) given(key string) bool {
	_, ok := l.origins[key]
	return ok
}

// fail reports a problem with a key, unless one at or below it is known: the
// second would most likely follow from the first.
func (l *loader) fail(key, format string, args ...any) {
	if !l.faulty[key] {
		l.add(l.problem(key, fmt.Sprintf(format, args...)))
	}
}

func (l *loader) failAt(line int, key, format string, args ...any) {
	l.add(Problem{Source: l.name, Line: line, Key: key, Message: fmt.Sprintf(format, args...)})
}

func (l *loader) warn(key, format string, args ...any) {
	l.warnings = append(l.warnings, l.problem(key, fmt.Sprintf(format, args...)))
}

// hasEnough reports whether a further problem need only be counted.
func (l *loader) hasEnough() bool { return len(l.problems) >= maxListed }

func (l *loader) add(p Problem) {
	if l.budget < 0 && len(l.problems) > 0 {
		return
	}
	l.problems = append(l.problems, p)
	for key := p.Key; key != ""; key = parent(key) {
		l.faulty[key] = true
	}
}

// problem places a message at its key or, for a default, at the nearest key that holds it.
func (l *loader) problem(key, message string) Problem {
	for k := key; k != ""; k = parent(k) {
		if o, ok := l.origins[k]; ok {
			return Problem{Source: o.source, Line: o.line, Key: key, Message: message}
		}
	}
	return Problem{Source: l.name, Key: key, Message: message}
}

func child(key, name string) string { return strings.TrimPrefix(key+"."+name, ".") }

func item(key string, i int) string { return fmt.Sprintf("%s[%d]", key, i) }

func parent(key string) string { return key[:max(strings.LastIndexAny(key, ".["), 0)] }

// suggest gives the remedy for a name that is not among the choices.
func suggest[T any](name string, choices map[string]T) string {
	names := slices.Sorted(maps.Keys(choices))
	if len(names) == 0 {
		return "none is defined, so add it"
	}
	best, least := "", max(2, len(name)/3)+1 // edits; any more and it is a guess
	for _, choice := range names {
		if len(name) > 2*len(choice)+2 { // too unlike to be worth comparing
			continue
		}
		if d := levenshtein.ComputeDistance(strings.ToLower(name), strings.ToLower(choice)); d < least {
			best, least = choice, d
		}
	}
	if best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	const most = 20 // that are worth reading
	if len(names) > most {
		names = append(names[:most], "…")
	}
	return "use one of " + strings.Join(names, ", ")
}
