package sdpedit

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sdpline"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// eachSection returns a body in which edit has replaced each media section.
func eachSection(sdp []byte, edit func(sdpline.Lines, *sdpxr.Media) sdpline.Lines) []byte {
	body, err := sdpxr.Parse(sdp)
	if err != nil {
		return sdp
	}
	session, sections := sdpline.Split(string(sdp)).Sections()
	edited := session.AppendTo(make([]byte, 0, len(sdp)))
	for i, lines := range sections {
		edited = edit(lines, &body.Media[i]).AppendTo(edited)
	}
	return edited
}

func declined(section sdpline.Lines) sdpline.Lines {
	section[0] = section[0].WithField(sdpline.PortField, "0")
	return section
}

// Decline gives port 0 to the media lines of some kinds.
func Decline(sdp []byte, kinds []string) []byte {
	return eachSection(sdp, func(lines sdpline.Lines, m *sdpxr.Media) sdpline.Lines {
		if slices.Contains(kinds, m.Kind) {
			return declined(lines)
		}
		return lines
	})
}

// Remove takes the media sections of some kinds out.
func Remove(sdp []byte, kinds []string) []byte {
	return eachSection(sdp, func(lines sdpline.Lines, m *sdpxr.Media) sdpline.Lines {
		if slices.Contains(kinds, m.Kind) {
			return nil
		}
		return lines
	})
}

// Profile writes a profile on each enabled RTP line that it fits.
func Profile(sdp []byte, profile string, fits func(*sdpxr.Media) bool) []byte {
	return eachSection(sdp, func(lines sdpline.Lines, m *sdpxr.Media) sdpline.Lines {
		if m.RTP && m.Port != 0 && fits(m) {
			lines[0] = lines[0].WithField(sdpline.ProfileField, profile)
		}
		return lines
	})
}

// HoldByDirection puts addr in place of the unspecified address, which is the old way to
// hold a call, and says the same with a direction attribute (RFC 3264 §8.4).
func HoldByDirection(sdp []byte, addr netip.Addr) []byte {
	lines := sdpline.Split(string(eachSection(sdp, func(lines sdpline.Lines, m *sdpxr.Media) sdpline.Lines {
		if !m.Addr.Addr().IsUnspecified() {
			return lines
		}
		return slices.DeleteFunc(lines, func(l sdpline.Line) bool {
			return slices.ContainsFunc([]string{"sendrecv", "sendonly", "recvonly", "inactive"}, l.IsAttribute)
		}).Add("a="+m.Direction.String(), lines.Ending())
	})))
	connection := "c=IN IP6 "
	if addr.Is4() {
		connection = "c=IN IP4 "
	}
	for i, l := range lines {
		if l.Text == "c=IN IP4 0.0.0.0" || l.Text == "c=IN IP6 ::" {
			lines[i].Text = connection + addr.String()
		}
	}
	return lines.AppendTo(nil)
}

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
