package ng

import (
	"cmp"
	"slices"
	"strings"
	"unicode"

	"github.com/xrsbc/xrsbc/internal/sdpedit"
)

// maxEdits bounds the flags that edit one SDP body, each of which may take a pass over it.
const maxEdits = 64

// edits are the flags of an offer or answer that change only its SDP.
type edits struct {
	count  int
	codecs sdpedit.Codecs
	// transcoded names the codecs that rtpengine would add. masked is true if it would also hide some.
	transcoded []string
	masked     bool
	suites     suites
	attributes []sdpedit.Attribute
	// removed names kinds of media that the receiver is not to see.
	removed     []string
	steady      sdpedit.Steady
	replaceZero bool
}

// suites holds names of SDES suites, spelled as flags are.
type suites struct {
	barred, only, order, offerersOrder []string
	// noNew allows only those that the offerer listed.
	noNew bool
}

var steadyFlags = map[string]sdpedit.Steady{
	"replace-username":                sdpedit.Username,
	"replace-session-name":            sdpedit.SessionName,
	"replace-sdp-version":             sdpedit.Version,
	"replace-force-increment-sdp-ver": sdpedit.EveryVersion,
	"replace-origin-full":             sdpedit.Username | sdpedit.SessionID | sdpedit.Version,
}

// set reports whether a flag is one of the edits. text is the flag as it was written.
func (e *edits) set(flag, text string, v verb) bool {
	known := e.count < maxEdits && (e.setWord(flag, v) || e.setCodec(flag, text, v) || e.suites.set(flag) || e.setAttribute(flag, text))
	if known {
		e.count++
	}
	return known
}

func (e *edits) setWord(flag string, v verb) bool {
	kind, removes := strings.CutPrefix(flag, "sdp-media-remove-")
	switch {
	case steadyFlags[flag] != 0:
		e.steady |= steadyFlags[flag]
	case flag == "replace-zero-address":
		e.replaceZero = true
	case flag == "single-codec":
		e.codecs.Single = v == verbAnswer
	case flag == "allow-no-codec-media":
		e.codecs.Decline = true
	case flag == "no-rtcp-attribute" || flag == "webrtc":
		e.attributes = append(e.attributes, sdpedit.Attribute{Kind: sdpedit.All, Old: "rtcp"})
	case flag == "strip-extmap" || flag == "extmap-strip-all":
		e.attributes = append(e.attributes, sdpedit.Attribute{Kind: sdpedit.All, Old: "extmap"})
	case removes && v == verbOffer:
		e.removed = append(e.removed, kind)
	default:
		return removes
	}
	return true
}

// setCodec takes a flag such as "codec-strip-PCMA".
func (e *edits) setCodec(flag, text string, v verb) bool {
	rest, prefixed := strings.CutPrefix(flag, "codec-")
	action, name, _ := strings.Cut(rest, "-")
	if name == "" || !prefixed && action != "transcode" {
		return false
	}
	if name == sdpedit.All || name == "full" {
		name = sdpedit.All
	} else {
		name = text[len(flag)-len(name):] // with its own hyphens and underscores
	}
	switch c := &e.codecs; action {
	case "strip", "ignore":
		c.Strip = append(c.Strip, name)
	case "mask", "consume":
		if v == verbOffer {
			c.Strip, e.masked = append(c.Strip, name), true
		}
	case "except":
		c.Keep = append(c.Keep, name)
	case "offer":
		c.Prefer = append(c.Prefer, name)
	case "transcode":
		e.transcoded = append(e.transcoded, name)
	default:
		return false
	}
	return true
}

func (s *suites) set(flag string) bool {
	if !strings.HasPrefix(flag, "sdes-") {
		return false
	}
	for prefix, list := range map[string]*[]string{
		"sdes-no-": &s.barred, "sdes-only-": &s.only, "sdes-order:": &s.order, "sdes-offerer-pref:": &s.offerersOrder,
	} {
		if names, found := strings.CutPrefix(flag, prefix); found {
			*list = append(*list, strings.Split(names, ";")...)
			return true
		}
	}
	s.noNew = s.noNew || flag == "sdes-nonew"
	return flag == "sdes-nonew"
}

// unescaped undoes the spelling of the two characters that a script's flags cannot hold.
var unescaped = strings.NewReplacer("--", "=", "..", " ")

// setAttribute takes a flag such as "sdp-attr-add-audio-ptime:20". A dictionary gives its two words in the other order.
func (e *edits) setAttribute(flag, text string) bool {
	const prefix = "sdp-attr-"
	if !strings.HasPrefix(flag, prefix) || strings.ContainsFunc(text, unicode.IsControl) {
		return false
	}
	words := strings.SplitN(text[len(prefix):], "-", 3)
	if len(words) < 3 || words[2] == "" {
		return false
	}
	action, kind, value := normal(words[0]), normal(words[1]), unescaped.Replace(words[2])
	if kind == "add" || kind == "remove" || kind == "substitute" {
		action, kind = kind, action
	}
	if kind == "none" || kind == "global" {
		kind = ""
	}
	a := sdpedit.Attribute{Kind: kind}
	switch old, replacement, _ := strings.Cut(value, ">"); {
	case action == "add":
		a.New = value
	case action == "remove":
		a.Old = value
	case action == "substitute" && old != "" && replacement != "":
		a.Old, a.New = old, replacement
	default:
		return false
	}
	e.attributes = append(e.attributes, a)
	return true
}

// selection returns the choice of codecs. One that would be transcoded to is kept if the offerer has it.
func (e *edits) selection() sdpedit.Codecs {
	c := e.codecs
	if slices.Contains(c.Strip, sdpedit.All) {
		c.Prefer = slices.Concat(c.Prefer, e.transcoded)
	} else {
		c.Keep = slices.Concat(c.Keep, e.transcoded)
	}
	c.Decline = c.Decline && e.transcoded == nil // the line would have had a codec in rtpengine
	if e.masked && e.transcoded != nil {         // rtpengine would turn the events into tones
		c.Keep = slices.Concat(c.Keep, []string{"telephone-event/8000"})
	}
	return c
}

func (s *suites) given() bool {
	return s.noNew || len(s.barred)+len(s.only)+len(s.order)+len(s.offerersOrder) > 0
}

// rank returns a suite's place in an order, or -1 if it is not allowed.
func (s *suites) rank(suite string, order []string) int {
	suite = normal(suite)
	if !slices.Contains(s.only, suite) && (s.only != nil || slices.Contains(s.barred, suite)) {
		return -1
	}
	if i := slices.Index(order, suite); i >= 0 {
		return i
	}
	return len(order)
}

// incoming returns the SDP as the session is to take it.
func (c *command) incoming() []byte {
	e := &c.edits
	sdp, emptied := e.selection().Apply([]byte(c.sdp))
	for _, line := range emptied {
		if line.Kind == "audio" && !e.codecs.Decline && e.transcoded == nil {
			c.skip(codecChoice, "codec-strip")
		}
	}
	if e.removed != nil {
		sdp = sdpedit.Decline(sdp, e.removed)
	}
	if c.verb == verbOffer && c.options.has(noDTLS|preferSDES) && strings.Contains(c.sdp, "a=crypto") && !strings.Contains(c.sdp, "TLS/RTP") {
		sdp = sdpedit.Attribute{Kind: sdpedit.All, Old: "fingerprint"}.Apply(sdp) // of the two, the session would take DTLS
	}
	if e.suites.given() && c.verb == verbOffer { // the session takes the first that it can use
		sdp, _ = sdpedit.Suites(sdp, func(suite string) int { return e.suites.rank(suite, e.suites.offerersOrder) }, false)
	}
	return sdp
}

// outgoing returns the session's SDP as its receiver is to get it.
func (c *command) outgoing(sdp []byte, receiver *peer) []byte {
	e := &c.edits
	if e.suites.given() && c.verb == verbOffer {
		var ok bool
		sdp, ok = sdpedit.Suites(sdp, func(suite string) int {
			if e.suites.noNew && strings.Contains(c.sdp, "a=crypto") && !strings.Contains(c.sdp, suite) {
				return -1
			}
			return e.suites.rank(suite, e.suites.order)
		}, true)
		if !ok {
			c.skip(suiteChoice, "SDES")
		}
	}
	if o := c.options; o.has(profile) && c.verb == verbAnswer {
		sdp = sdpedit.Profile(sdp, o.profile(), o.fits)
	}
	if e.replaceZero {
		sdp = sdpedit.HoldByDirection(sdp, cmp.Or(receiver.Transport.MediaAddress, receiver.Trunk.Advertise, receiver.Trunk.Address))
	}
	if e.removed != nil {
		sdp = sdpedit.Remove(sdp, e.removed)
	}
	for _, a := range e.attributes {
		sdp = a.Apply(sdp)
	}
	return receiver.Identity.Keep(sdp, e.steady)
}
