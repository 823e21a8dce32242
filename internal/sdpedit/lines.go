package sdpedit

import (
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sdpline"
)

// Refusals returns, for each media line of an offer, the section with which an
// answer refuses it (RFC 3264 §6).
func Refusals(offer []byte) []string {
	_, sections := sdpline.Split(string(offer)).Sections()
	refusals := make([]string, len(sections))
	for i, lines := range sections {
		fields := strings.Fields(lines[0].WithField(sdpline.PortField, "0").Value())
		refusals[i] = "m=" + strings.Join(fields[:min(len(fields), sdpline.FormatsField+1)], " ")
		if mid := slices.IndexFunc(lines, func(l sdpline.Line) bool { return l.IsAttribute("mid") }); mid >= 0 {
			refusals[i] += "\n" + lines[mid].Text
		}
	}
	return refusals
}

// Complete returns an answer with one of its offer's [Refusals] in the place of each
// media line that it leaves out. Its own lines are matched to the offer's by kind.
func Complete(answer []byte, refusals []string) []byte {
	if len(refusals) == 0 {
		return answer
	}
	all := sdpline.Split(string(answer))
	out, sections := all.Sections()
	if len(sections) == 0 || len(sections) >= len(refusals) {
		return answer
	}
	addressed := out.Index('c') >= 0
	for i, refusal := range refusals {
		lines := sdpline.Split(refusal)
		if len(sections) == len(refusals)-i || len(sections) > 0 && kind(sections[0]) == kind(lines) {
			out, sections = append(out, sections[0]...), sections[1:]
			continue
		}
		for j, l := range lines {
			out = out.Add(l.Text, all.Ending())
			if j == 0 && !addressed { // RFC 8866 §5.7
				out = out.Add("c=IN IP4 0.0.0.0", all.Ending())
			}
		}
	}
	return out.AppendTo(nil)
}

// kind returns a section's media type in lower case, or "" if it has none.
func kind(section sdpline.Lines) string {
	if len(section) == 0 || section[0].Kind() != 'm' {
		return ""
	}
	name, _, _ := strings.Cut(strings.TrimSpace(section[0].Value()), " ")
	return strings.ToLower(name)
}
