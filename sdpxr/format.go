package sdpxr

import (
	"slices"
	"strconv"
	"strings"
)

// Format is what an RTP payload type stands for.
type Format struct {
	PayloadType uint8
	ClockRate   uint32
	// Name is the encoding name, in the letter case of the SDP.
	Name string
}

var staticFormats = [...]struct {
	name      string
	clockRate uint32
}{
	0: {"PCMU", 8000}, 3: {"GSM", 8000}, 4: {"G723", 8000}, 5: {"DVI4", 8000},
	6: {"DVI4", 16000}, 7: {"LPC", 8000}, 8: {"PCMA", 8000}, 9: {"G722", 8000},
	10: {"L16", 44100}, 11: {"L16", 44100}, 12: {"QCELP", 8000}, 13: {"CN", 8000},
	14: {"MPA", 90000}, 15: {"G728", 8000}, 16: {"DVI4", 11025}, 17: {"DVI4", 22050},
	18: {"G729", 8000}, 25: {"CelB", 90000}, 26: {"JPEG", 90000}, 28: {"nv", 90000},
	31: {"H261", 90000}, 32: {"MPV", 90000}, 33: {"MP2T", 90000}, 34: {"H263", 90000},
}

// StaticFormat returns what RFC 3551 §6 makes of a payload type. One that it
// does not assign has no name and no clock rate.
func StaticFormat(payloadType uint8) Format {
	f := Format{PayloadType: payloadType}
	if int(payloadType) < len(staticFormats) {
		f.Name, f.ClockRate = staticFormats[payloadType].name, staticFormats[payloadType].clockRate
	}
	return f
}

// listedFormats returns the static formats among an m= line's payload types.
func listedFormats(payloadTypes []string) (formats []Format) {
	for _, text := range payloadTypes {
		number, err := strconv.ParseUint(text, 10, 7)
		if f := StaticFormat(uint8(number)); err == nil && f.Name != "" {
			formats = withFormat(formats, f)
		}
	}
	return formats
}

// withFormat puts f in the place of any format with its payload type.
func withFormat(formats []Format, f Format) []Format {
	i := slices.IndexFunc(formats, func(old Format) bool { return old.PayloadType == f.PayloadType })
	if i < 0 {
		return append(formats, f)
	}
	formats[i] = f
	return formats
}

// maxFormatName is the longest media subtype (RFC 6838 §4.2).
const maxFormatName = 127

// readRTPMap reads a value such as "96 opus/48000/2". pion's GetCodecMap will not
// do: it mixes the media sections, and ignores what they say of types 0, 8 and 9.
func readRTPMap(value string) (f Format, ok bool) {
	fields := strings.Fields(strings.ReplaceAll(value, "/", " "))
	if len(fields) < 3 || len(fields[1]) > maxFormatName {
		return Format{}, false
	}
	number, errType := strconv.ParseUint(fields[0], 10, 7)
	rate, errRate := strconv.ParseUint(fields[2], 10, 32)
	if errType != nil || errRate != nil || rate == 0 {
		return Format{}, false
	}
	// Some phones write these two codecs' sampling rate, which is not their clock.
	switch strings.ToLower(fields[1]) {
	case "g722": // RFC 3551 §4.5.2
		rate = 8000
	case "opus": // RFC 7587 §4.1
		rate = 48000
	}
	return Format{uint8(number), uint32(rate), fields[1]}, true
}
