package sdpline

import (
	"cmp"
	"slices"
	"strings"
)

// Lines is a session description, or a part of one.
type Lines []Line

func isPadding(r rune) bool { return r == ' ' || r == '\t' || r == 0 || r == '\ufeff' }

// Split cuts at CRLF, LF and a lone CR, so that no peer can find a line where
// this package saw none.
func Split(sdp string) Lines {
	lines := make(Lines, 0, strings.Count(sdp, "\n")+1)
	for sdp != "" {
		var l Line
		l, sdp = cut(sdp)
		lines = append(lines, l)
	}
	return lines
}

// Find returns the first line of a kind, and where it starts; -1 if there is none.
func Find(sdp string, kind byte) (l Line, start int) {
	for rest := sdp; rest != ""; {
		start = len(sdp) - len(rest)
		if l, rest = cut(rest); l.Kind() == kind {
			return l, start
		}
	}
	return Line{}, -1
}

func cut(sdp string) (first Line, rest string) {
	end := 0
	for end < len(sdp) && sdp[end] != '\r' && sdp[end] != '\n' {
		end++
	}
	content, rest := sdp[:end], sdp[end:]
	ending := rest[:min(len(rest), 1)]
	if strings.HasPrefix(rest, "\r\n") {
		ending = "\r\n"
	}
	unled := strings.TrimLeftFunc(content, isPadding)
	text := strings.TrimRightFunc(unled, isPadding)
	return Line{content[:len(content)-len(unled)], text, unled[len(text):], ending}, rest[len(ending):]
}

// AppendTo appends the lines' bytes to out.
func (ls Lines) AppendTo(out []byte) []byte {
	for _, l := range ls {
		out = append(out, l.Lead...)
		out = append(out, l.Text...)
		out = append(out, l.Trail...)
		out = append(out, l.Ending...)
	}
	return out
}

// Index returns the position of the first line of a kind, or -1.
func (ls Lines) Index(kind byte) int {
	return slices.IndexFunc(ls, func(l Line) bool { return l.Kind() == kind })
}

// Sections returns the session level, and each media section from its m= line on.
func (ls Lines) Sections() (session Lines, media []Lines) {
	session = slices.Clip(ls) // so that adding to one part cannot overwrite the next
	for i, l := range slices.Backward(ls) {
		if l.Kind() == 'm' {
			session, media = session[:i:i], append(media, session[i:])
		}
	}
	slices.Reverse(media)
	return session, media
}

// Ending returns the ending for lines that are added to a body: that of its first.
func (ls Lines) Ending() string {
	if len(ls) == 0 {
		return "\r\n"
	}
	return cmp.Or(ls[0].Ending, "\r\n")
}

// Add puts a line at the end, but before any blank ones, at which some parsers stop.
func (ls Lines) Add(text, ending string) Lines {
	end := len(ls)
	for end > 0 && ls[end-1].Text == "" {
		end--
	}
	if end > 0 {
		ls[end-1].Ending = cmp.Or(ls[end-1].Ending, ending)
	}
	return slices.Insert(ls, end, Line{Text: text, Ending: ending})
}
