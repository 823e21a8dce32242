package sdpxr

import (
	"strconv"
	"strings"

	"github.com/pion/sdp/v3"

	"github.com/xrsbc/xrsbc/internal/sdpline"
)

// describe has pion/sdp read a body. That refuses much that phones send, so it is
// given a clean copy: only the lines that a relay needs, in the order and
// spelling of RFC 8866. Attribute names, media and protocols come out in lower case.
func describe(session sdpline.Lines, sections []sdpline.Lines, size int) (*sdp.SessionDescription, error) {
	const preamble, timing = "v=0\no=- 0 0 IN IP4 0.0.0.0\ns=-\n", "t=0 0\n"
	var clean cleanCopy
	clean.Grow(len(preamble+timing) + size)
	clean.WriteString(preamble)
	clean.connectionAndBandwidth(session)
	clean.WriteString(timing)
	clean.attributes(session)
	names := make([]sdp.MediaName, len(sections))
	for i, lines := range sections {
		names[i] = clean.mediaLine(lines[0])
		clean.connectionAndBandwidth(lines)
		clean.attributes(lines)
	}

	var description sdp.SessionDescription
	if err := description.UnmarshalString(clean.String()); err != nil {
		return nil, err
	}
	for i, section := range description.MediaDescriptions {
		section.MediaName.Media, section.MediaName.Protos = names[i].Media, names[i].Protos
	}
	return &description, nil
}

type cleanCopy struct{ strings.Builder }

func (c *cleanCopy) line(parts ...string) {
	for _, part := range parts {
		c.WriteString(part)
	}
	c.WriteByte('\n')
}

// mediaLine writes placeholders for the media and the protocol, and returns the real
// ones: pion/sdp refuses all that it does not list, T.38 among them.
func (c *cleanCopy) mediaLine(l sdpline.Line) (name sdp.MediaName) {
	fields := strings.Fields(strings.ToLower(l.Value()))
	if len(fields) > 0 {
		name.Media = fields[sdpline.MediaField]
	}
	if len(fields) < sdpline.FormatsField {
		c.line("m=text 0 UDP")
		return name
	}
	name.Protos = strings.Split(fields[sdpline.ProfileField], "/")
	port, _, _ := strings.Cut(fields[sdpline.PortField], "/")
	c.line("m=text ", strconv.Itoa(int(readPort(port))), " UDP ", strings.Join(fields[sdpline.FormatsField:], " "))
	return name
}

// connectionAndBandwidth writes the first c= line that has an address, and the
// well-formed b= lines that bear on RTCP.
func (c *cleanCopy) connectionAndBandwidth(lines sdpline.Lines) {
	for _, l := range lines {
		if l.Kind() != 'c' {
			continue
		}
		if host := readHost(l.Value()); host != "" {
			c.line("c=IN IP4 ", host) // the address itself shows its family
			break
		}
	}
	for _, l := range lines {
		if l.Kind() != 'b' {
			continue
		}
		name, value := l.Pair()
		if _, err := strconv.ParseUint(value, 10, 31); err == nil && (name == "as" || name == "rs" || name == "rr") {
			c.line("b=", strings.ToUpper(name), ":", value)
		}
	}
}

func (c *cleanCopy) attributes(lines sdpline.Lines) {
	for _, l := range lines {
		if l.Kind() == 'a' {
			name, value := l.Pair()
			c.line("a=", name, ":", value)
		}
	}
}
