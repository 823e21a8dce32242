package sdpedit

import (
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sdpline"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// Attribute adds, removes or replaces attribute lines. Its texts are what follows "a=".
type Attribute struct {
	// Kind is that of the media sections to edit, [All], or "" for the session level.
	Kind string
	// Old matches an attribute by its name, by its name and first word, or whole. If it
	// is empty, New is added unless it is there. If New is empty, what matches is removed.
	Old, New string
}

// Apply returns the body with the edit made.
func (a Attribute) Apply(sdp []byte) []byte {
	all := sdpline.Split(string(sdp))
	session, sections := all.Sections()
	var edited []byte
	for _, lines := range append([]sdpline.Lines{session}, sections...) {
		if a.Kind == All || a.Kind == kind(lines) {
			lines = a.edit(lines, all.Ending())
		}
		edited = lines.AppendTo(edited)
	}
	return edited
}

func (a Attribute) edit(lines sdpline.Lines, ending string) sdpline.Lines {
	text := "a=" + a.New
	switch {
	case a.New == "":
		return slices.DeleteFunc(lines, a.matches)
	case a.Old != "":
		for i, l := range lines {
			if a.matches(l) {
				lines[i].Text = text
			}
		}
	case !slices.ContainsFunc(lines, func(l sdpline.Line) bool { return l.Text == text }):
		return lines.Add(text, ending)
	}
	return lines
}

func (a Attribute) matches(l sdpline.Line) bool {
	if l.Kind() != 'a' {
		return false
	}
	rest, found := strings.CutPrefix(l.Value(), a.Old)
	return found && (rest == "" || rest[0] == ':' || rest[0] == ' ')
}

// Suites puts each section's crypto attributes (RFC 4568) in the order of a rank that is
// given to their suites. Those of negative rank go last or, with drop, go altogether.
// ok is false if a section had no others, and so has kept them.
func Suites(sdp []byte, rank func(suite string) int, drop bool) (edited []byte, ok bool) {
	ok = true
	rankOf := func(l sdpline.Line) int {
		if fields := strings.Fields(l.Value()); len(fields) > 1 {
			return rank(fields[1])
		}
		return -1
	}
	edited = eachSection(sdp, func(lines sdpline.Lines, _ *sdpxr.Media) sdpline.Lines {
		var places []int
		var wanted, unwanted sdpline.Lines
		for i, l := range lines {
			if !l.IsAttribute("crypto") {
				continue
			}
			if places = append(places, i); rankOf(l) < 0 {
				unwanted = append(unwanted, l)
			} else {
				wanted = append(wanted, l)
			}
		}
		slices.SortStableFunc(wanted, func(a, b sdpline.Line) int { return rankOf(a) - rankOf(b) })
		for i, l := range append(wanted, unwanted...) {
			lines[places[i]].Text = l.Text
		}
		ok = ok && (len(wanted) > 0 || len(unwanted) == 0)
		if !drop || len(wanted) == 0 {
			return lines
		}
		return slices.DeleteFunc(lines, func(l sdpline.Line) bool { return l.IsAttribute("crypto") && rankOf(l) < 0 })
	})
	return edited, ok
}
