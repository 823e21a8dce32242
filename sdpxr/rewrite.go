package sdpxr

import (
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sdpline"
)

// Edit is what [Body.Rewrite] puts into one media section.
type Edit struct {
	// Port is the relay's port, with RTCP on the next one. 0 disables the line.
	Port uint16
	// XR is written only on an RTP line that stays enabled.
	XR Attribute
	// Transport, if not nil, changes how an RTP line is carried.
	Transport *Transport
	// MID, if not empty, becomes the line's only mid attribute. NoMID removes the writer's.
	MID   string
	NoMID bool
	// Attributes are added to the line, and SessionAttributes to the session level, once
	// however many lines have them. Each is what follows "a=".
	Attributes, SessionAttributes []string
	// Untouched passes the section on as it is, with its writer's address. The rest then does not count.
	Untouched bool
}

// Rewrite returns the body as the other peer is to see it, with addr in place
// of the writer's addresses. It takes an edit for each of b.Media, and disables
// any line left without one. Attributes that would lead media round the relay
// are removed; every other byte is kept. If the edits give ICE credentials, hold is told
// by direction alone, as the unspecified address means something else there (RFC 8840 §4.1.1).
func (b *Body) Rewrite(addr netip.Addr, edits []Edit) []byte {
	addr = addr.WithZone("").Unmap()
	const usualGrowth = 128
	w := writer{host: addr.String(), ending: b.ending, out: make([]byte, 0, b.size+usualGrowth)}
	w.givesICE = slices.ContainsFunc(edits, Edit.givesICE)
	if addr.Is4() {
		w.connection, w.hold = "IN IP4 "+w.host, "IN IP4 0.0.0.0"
	} else {
		w.connection, w.hold = "IN IP6 "+w.host, "IN IP6 ::"
	}
	// Keys at session level go once every line that stays has its own.
	var session Edit
	if replacesAllKeys(edits) {
		session.Transport = &Transport{ReplaceKeys: true}
	}
	for _, e := range edits {
		for _, attribute := range e.SessionAttributes {
			if !slices.Contains(session.Attributes, attribute) {
				session.Attributes = append(session.Attributes, attribute)
			}
		}
	}
	var inherited Media
	if i := slices.IndexFunc(b.Media, Media.usesICE); i >= 0 {
		inherited.ICE = b.Media[i].ICE
	}
	w.section(b.session, inherited, session)
	for i, lines := range b.sections {
		var e Edit
		if i < len(edits) {
			e = edits[i]
		}
		if e.Untouched {
			w.out = withOwnAddress(lines, b.session, b.ending).AppendTo(w.out)
			continue
		}
		if e.Port == 0 || !b.Media[i].carriesRTP() {
			e.XR, e.Transport = Attribute{}, withoutRTP(e.Port, b.Media[i])
		}
		w.section(lines, b.Media[i], e)
	}
	return w.out
}

func (e Edit) givesICE() bool {
	return slices.ContainsFunc(e.Attributes, func(a string) bool { return strings.HasPrefix(a, "ice-ufrag:") })
}

// withOwnAddress returns a media section that does not depend on the session level's c= line.
func withOwnAddress(section, session sdpline.Lines, ending string) sdpline.Lines {
	inherited := session.Index('c')
	if inherited < 0 || section.Index('c') >= 0 {
		return section
	}
	before := max(section.Index('i'), 0) + 1 // RFC 8866 §5 fixes the order
	return append(slices.Clone(section[:before]).Add(session[inherited].Text, ending), section[before:]...)
}

func replacesAllKeys(edits []Edit) bool {
	return !slices.ContainsFunc(edits, func(e Edit) bool {
		return e.Port != 0 && (e.Transport == nil || !e.Transport.ReplaceKeys)
	})
}

// withoutRTP returns the transport of a line that will carry no RTP. If the line is
// disabled, its keys are no business of the other peer's.
func withoutRTP(port uint16, m Media) *Transport {
	if port != 0 || !m.RTP {
		return nil
	}
	return &Transport{Secure: m.Encrypted, Feedback: m.Feedback, DTLS: m.DTLS, Mux: m.Mux, ReplaceKeys: true}
}

type writer struct {
	host       string // the relay's address
	connection string // the same, as in a c= line
	hold       string // the unspecified address of its family, as in a c= line
	ending     string // for lines that are added
	givesICE   bool
	out        []byte
}

// restatesHold reports whether a line's hold address is replaced by a direction attribute.
func (w *writer) restatesHold(m Media) bool { return w.givesICE && m.Addr.Addr().IsUnspecified() }

// section writes one media section or, given zero values, the session level.
func (w *writer) section(lines sdpline.Lines, m Media, e Edit) {
	const usualLines = 32
	kept := make(sdpline.Lines, 0, usualLines)
	for _, l := range lines {
		text, stays := w.edit(l, m, e)
		if l.IsAttribute("rtcp-xr") { // the first is replaced where it stands, and the others go
			e.XR = Attribute{}
		}
		if stays {
			l.Text = text
			kept = append(kept, l)
		}
	}
	for _, text := range e.Transport.additions(m) {
		kept = kept.Add(text, w.ending)
	}
	if w.restatesHold(m) {
		kept = kept.Add("a="+m.Direction.String(), w.ending)
	}
	if e.MID != "" {
		kept = kept.Add("a=mid:"+e.MID, w.ending)
	}
	for _, attribute := range e.Attributes {
		kept = kept.Add("a="+attribute, w.ending)
	}
	if e.XR.Present {
		kept = kept.Add(e.XR.String(), w.ending)
	}
	w.out = kept.AppendTo(w.out)
}

// cnameHost matches an ssrc attribute whose CNAME ends in an IP address.
var cnameHost = regexp.MustCompile(`(?i)(\scname:(?:\S*@)?)(?:\d+(?:\.\d+){3}|[\da-f]*:[\da-f:.]*:[\da-f.]*)$`)

// edit returns the new text of a line, and whether the line stays.
func (w *writer) edit(l sdpline.Line, m Media, e Edit) (text string, stays bool) {
	switch l.Kind() {
	case 'o':
		return l.WithOriginAddress(w.connection).Text, true
	case 'c':
		if w.givesICE || m.usesICE() || !literal(readHost(l.Value())).IsUnspecified() {
			return "c=" + w.connection, true
		}
		return "c=" + w.hold, true
	case 'm':
		l = l.WithField(sdpline.PortField, strconv.Itoa(int(e.Port)))
		return e.Transport.mediaLine(l, m), true
	case 'a':
		switch name, value := l.Pair(); name {
		case "rtcp-xr":
			return e.XR.String(), e.XR.Present
		case "mid":
			return l.Text, e.MID == "" && !e.NoMID
		case "sendrecv", "sendonly", "recvonly", "inactive":
			return l.Text, !w.restatesHold(m)
		case "ssrc":
			return cnameHost.ReplaceAllString(l.Text, "${1}"+w.host), true
		case "rtcp":
			return w.rtcp(value, m, e), m.carriesRTP() && e.Port != 0
		default:
			return l.Text, !bypassesRelay(name, value) && !e.Transport.removes(name, m)
		}
	}
	return l.Text, true
}

// rtcp returns the rtcp attribute that replaces one with the given value.
func (w *writer) rtcp(value string, m Media, e Edit) string {
	theirs, host := readRTCP(value)
	ours := e.Port + 1
	if m.Mux && theirs == m.Port && !m.usesICE() && !e.Transport.removes("rtcp-mux", m) { // no separate port to fall back on (RFC 8858 §4.2)
		ours = e.Port
	}
	text := "a=rtcp:" + strconv.Itoa(int(ours))
	if host != "" {
		text += " " + w.connection
	}
	return text
}

// bypassesRelay reports whether an attribute gives the writer's own addresses,
// or puts several media lines on one port.
func bypassesRelay(name, value string) bool {
	switch name {
	case "candidate", "remote-candidates", "end-of-candidates", // RFC 8839, RFC 8840
		"altc",          // RFC 6947
		"path",          // RFC 4975
		"source-filter", // RFC 4570
		"bundle-only":   // RFC 9143
		return true
	case "group":
		return hasPrefixFold(value+" ", "BUNDLE ")
	}
	return strings.HasPrefix(name, "ice-")
}
