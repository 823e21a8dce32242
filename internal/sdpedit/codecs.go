// Package sdpedit changes what a session description says: its codecs, its
// attributes and its media lines. Each edit takes a body and returns one, and keeps
// every byte that it is not asked to change. A body that cannot be read is returned as it is.
package sdpedit

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sdpline"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// All is the name that matches every format.
const All = "all"

// Codecs selects among the formats of each RTP line. It names one as "PCMA",
// "opus/48000" or "101", in any letter case.
//
// Some formats only accompany a codec. Unless they are named, DTMF and comfort noise
// go with the last codec of their clock rate. Retransmission and redundancy always
// go with the format that they repeat.
type Codecs struct {
	// Strip names formats to remove.
	Strip []string
	// Keep names formats that stay, whatever Strip and Only say.
	Keep []string
	// Prefer is like Keep, and also puts them first, in this order.
	Prefer []string
	// Only removes every codec that is not named in Keep or Prefer.
	Only bool
	// Single leaves only the first of the codecs that remain.
	Single bool
	// Decline disables a line that would have no codec left. Otherwise it keeps them all.
	Decline bool
}

// Emptied is a media line that a selection left without a codec.
type Emptied struct {
	Kind string
	// Codecs names those that it had.
	Codecs []string
}

// Apply returns the body with the selection made.
func (c Codecs) Apply(sdp []byte) (edited []byte, emptied []Emptied) {
	if len(c.Strip)+len(c.Prefer) == 0 && !c.Only && !c.Single {
		return sdp, nil
	}
	edited = eachSection(sdp, func(lines sdpline.Lines, m *sdpxr.Media) sdpline.Lines {
		listed := formatsOf(lines, m)
		if !slices.ContainsFunc(listed, format.isCodec) {
			return lines
		}
		if kept := c.choose(listed); slices.ContainsFunc(kept, format.isCodec) {
			return withFormats(lines, listed, kept)
		}
		emptied = append(emptied, Emptied{m.Kind, codecNames(listed)})
		if c.Decline {
			return declined(lines)
		}
		return lines
	})
	return edited, emptied
}

// choose returns the formats that stay, in their new order.
func (c Codecs) choose(listed []format) []format {
	named := func(f format) bool { return f.rank(c.Keep) < len(c.Keep) || f.rank(c.Prefer) < len(c.Prefer) }
	kept := slices.DeleteFunc(slices.Clone(listed), func(f format) bool {
		return !named(f) && (f.rank(c.Strip) < len(c.Strip) || c.Only && f.isCodec())
	})
	slices.SortStableFunc(kept, func(a, b format) int { return cmp.Compare(a.rank(c.Prefer), b.rank(c.Prefer)) })
	if i := slices.IndexFunc(kept, format.isCodec); i >= 0 && c.Single {
		first := kept[i]
		kept = slices.DeleteFunc(kept, func(f format) bool { return f.isCodec() && f.number != first.number })
	}
	// A format may repeat one that repeats another, so each removal can bring one more.
	for {
		i := slices.IndexFunc(kept, func(f format) bool {
			return f.lacksOriginal(kept) || !named(f) && f.lostItsClock(listed, kept)
		})
		if i < 0 {
			break
		}
		kept = slices.Delete(kept, i, i+1)
	}
	// Peers take the first format for the codec to send, so DTMF is not moved there.
	if i := slices.IndexFunc(kept, format.isCodec); i > 0 && kept[0].number != listed[0].number {
		first := kept[i]
		kept = slices.Insert(slices.Delete(kept, i, i+1), 0, first)
	}
	return kept
}

// withFormats returns a section that lists and describes only the kept formats.
func withFormats(lines sdpline.Lines, listed, kept []format) sdpline.Lines {
	if slices.Equal(listed, kept) {
		return lines
	}
	fields := strings.Fields(lines[0].Value())[:sdpline.FormatsField]
	for _, f := range kept {
		fields = append(fields, f.number)
	}
	lines[0].Text = "m=" + strings.Join(fields, " ")
	return slices.DeleteFunc(lines, func(l sdpline.Line) bool {
		number, _ := described(l, "rtpmap", "fmtp", "rtcp-fb", "imageattr")
		return hasNumber(listed, number) && !hasNumber(kept, number)
	})
}

// format is a payload type that an m= line lists.
type format struct {
	// name is in the letter case of the SDP, and is empty if that gives none.
	number, name, clockRate, parameters string
}

// maxFormats is the number of payload types (RFC 3550 §5.1).
const maxFormats = 128

// formatsOf returns each format of an enabled RTP line once.
func formatsOf(lines sdpline.Lines, m *sdpxr.Media) (listed []format) {
	if !m.RTP || m.Port == 0 {
		return nil
	}
	for _, number := range strings.Fields(lines[0].Value())[sdpline.FormatsField:] {
		if len(listed) < maxFormats && !hasNumber(listed, number) {
			listed = append(listed, format{number: number})
		}
	}
	for _, known := range m.Formats {
		if i := indexOf(listed, strconv.Itoa(int(known.PayloadType))); i >= 0 {
			listed[i].name, listed[i].clockRate = known.Name, strconv.Itoa(int(known.ClockRate))
		}
	}
	for _, l := range lines {
		number, parameters := described(l, "fmtp")
		if i := indexOf(listed, number); i >= 0 {
			listed[i].parameters = parameters
		}
	}
	return listed
}

// described splits an attribute that has one of the names into its payload type and the rest.
func described(l sdpline.Line, names ...string) (number, rest string) {
	if l.Kind() != 'a' {
		return "", ""
	}
	if name, value := l.Pair(); slices.Contains(names, name) {
		number, rest, _ = strings.Cut(value, " ")
	}
	return number, strings.TrimSpace(rest)
}

func indexOf(formats []format, number string) int {
	return slices.IndexFunc(formats, func(f format) bool { return f.number == number })
}

func hasNumber(formats []format, number string) bool { return indexOf(formats, number) >= 0 }

func codecNames(formats []format) (names []string) {
	for _, f := range formats {
		if f.isCodec() {
			names = append(names, cmp.Or(f.name, f.number))
		}
	}
	return names
}

func (f format) is(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, f.name) })
}

// sharesClock reports whether the format is sent in a codec's stream, at its clock
// rate (RFC 4733 §2.1, RFC 3389 §4).
func (f format) sharesClock() bool { return f.is("telephone-event", "tone", "CN") }

func (f format) isCodec() bool {
	return !f.sharesClock() && !f.is("rtx", "red", "ulpfec", "flexfec", "flexfec-03")
}

// rank returns the position of the first name that matches, or len(names).
func (f format) rank(names []string) int {
	for i, text := range names {
		name, rest, _ := strings.Cut(text, "/")
		rate, _, _ := strings.Cut(rest, "/")
		if text == All || text == f.number || name != "" && f.is(name) && (rate == "" || rate == f.clockRate) {
			return i
		}
	}
	return len(names)
}

// lostItsClock reports whether every codec that the format could accompany has gone.
func (f format) lostItsClock(listed, kept []format) bool {
	sameClock := func(other format) bool { return other.isCodec() && other.clockRate == f.clockRate }
	// A peer that lists DTMF at one rate only uses that with any codec.
	another := func(other format) bool { return other.is(f.name) && other.number != f.number }
	return f.sharesClock() && slices.ContainsFunc(listed, sameClock) && !slices.ContainsFunc(kept, sameClock) &&
		(f.is("CN") || slices.ContainsFunc(kept, another))
}

// lacksOriginal reports whether the format repeats one that has gone (RFC 4588 §8.1, RFC 2198 §5).
func (f format) lacksOriginal(kept []format) bool {
	var originals []string
	switch {
	case f.is("rtx"):
		for parameter := range strings.SplitSeq(f.parameters, ";") {
			if number, found := strings.CutPrefix(strings.TrimSpace(parameter), "apt="); found {
				originals = append(originals, number)
			}
		}
	case f.is("red") && f.parameters != "":
		originals = strings.Split(f.parameters, "/")
	}
	return slices.ContainsFunc(originals, func(number string) bool { return !hasNumber(kept, number) })
}
