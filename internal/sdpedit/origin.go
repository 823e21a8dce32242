package sdpedit

import (
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/internal/sdpline"
)

// Steady names the parts of a session's identity that are to stay as a peer first saw them.
type Steady uint8

// The parts of [Steady].
const (
	Username Steady = 1 << iota
	SessionID
	SessionName
	// Version goes up by one if the body changes, and only then (RFC 3264 §8).
	Version
	// EveryVersion goes up by one with each body.
	EveryVersion
)

// Identity follows the bodies that one peer is sent, whoever writes them.
type Identity struct {
	username, id, name string
	version            uint64
	// checksum is that of the last body without its version.
	checksum uint32
}

// Fields lists what is saved.
func (i *Identity) Fields(o *saved.Object) {
	o.Has(saved.Fields{{"username", &i.username}, {"id", &i.id}, {"name", &i.name}, {"version", &i.version}, {"checksum", &i.checksum}})
}

// Keep returns the next body with the given parts held steady. One whose o= line cannot be read is left alone.
func (i *Identity) Keep(sdp []byte, parts Steady) []byte {
	if parts == 0 {
		return sdp
	}
	lines := sdpline.Split(string(sdp))
	origin := lines.Index('o')
	if origin < 0 {
		return sdp
	}
	before, digits, after := lines[origin].CutVersion()
	fields := strings.Fields(before[len("o="):])
	version, err := strconv.ParseUint(digits, 10, 64)
	if err != nil || len(fields) < 2 {
		return sdp
	}
	isFirst := i.id == ""
	steady := func(part Steady, kept *string, text string) string {
		if *kept == "" || parts&part == 0 {
			*kept = strings.Clone(text)
		}
		return *kept
	}
	last := len(fields) - 1
	before = "o=" + steady(Username, &i.username, strings.Join(fields[:last], " ")) + " " + steady(SessionID, &i.id, fields[last]) + " "
	if name := lines.Index('s'); name >= 0 {
		lines[name].Text = steady(SessionName, &i.name, lines[name].Text)
	}
	lines[origin].Text = before + after
	checksum := crc32.ChecksumIEEE(lines.AppendTo(nil))
	switch {
	case isFirst || parts&(Version|EveryVersion) == 0:
		i.version = version
	case checksum != i.checksum || parts&EveryVersion != 0:
		i.version++
	}
	i.checksum = checksum
	lines[origin].Text = before + strconv.FormatUint(i.version, 10) + after
	return lines.AppendTo(nil)
}
