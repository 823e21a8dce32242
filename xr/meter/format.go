package meter

import "strings"

// kind is what the meter does with a format's packets.
type kind uint8

const (
	opaque kind = iota
	unnamed
	muLaw
	aLaw
	amr
	amrWB
	evs
	g723
	g729
	gsmEFR
	opusCodec
	h264
	vp8
	// The rest accompany a codec.
	telephoneEvent
	comfortNoise
)

func (k kind) isG711() bool { return k == muLaw || k == aLaw }

var kinds = [...]struct {
	name             string
	clear, encrypted kind
}{
	{"PCMU", muLaw, opaque},
	{"PCMA", aLaw, opaque},
	{"AMR", amr, amr},
	{"AMR-WB", amrWB, amrWB},
	{"EVS", evs, evs},
	{"G723", g723, g723},
	{"G729", g729, g729},
	{"G729A", g729, g729}, // these two are not registered, but are in use
	{"G729B", g729, g729},
	{"GSM-EFR", gsmEFR, opaque},
	{"opus", opusCodec, opusCodec},
	{"H264", h264, opaque},
	{"VP8", vp8, opaque},
	{"telephone-event", telephoneEvent, telephoneEvent},
	{"CN", comfortNoise, comfortNoise},
}

func kindOf(f Format) kind {
	if f.Name == "" && !f.Video {
		return unnamed
	}
	for _, k := range kinds {
		if strings.EqualFold(f.Name, k.name) {
			if f.Encrypted {
				return k.encrypted
			}
			return k.clear
		}
	}
	return opaque
}

// maxFormats allows for two codecs, telephone events and comfort noise. A
// further format takes the place of the rarest.
const maxFormats = 4

// formats counts packets by format. Most streams have only the first.
type formats struct {
	first  formatCount
	others *[maxFormats - 1]formatCount
}

type formatCount struct {
	format      Format
	packets     uint32
	payloadType uint8
	kind        kind
}

// all yields each place in the table.
func (t *formats) all(yield func(*formatCount) bool) {
	for i, more := 0, yield(&t.first); more && t.others != nil && i < len(t.others); i++ {
		more = yield(&t.others[i])
	}
}

func (t *formats) count(payloadType uint8, f Format) kind {
	rarest := &t.first
	for c := range t.all {
		if c.payloadType == payloadType && c.format == f {
			c.packets++
			return c.kind
		}
		if c.packets < rarest.packets {
			rarest = c
		}
	}
	if rarest.packets > 0 && t.others == nil {
		t.others = new([maxFormats - 1]formatCount)
		rarest = &t.others[0]
	}
	*rarest = formatCount{format: f, packets: 1, payloadType: payloadType, kind: kindOf(f)}
	return rarest.kind
}

// dominant returns the codec with the most packets, or the zero value.
func (t *formats) dominant() formatCount {
	var most formatCount
	for c := range t.all {
		if c.kind < telephoneEvent && c.packets > most.packets {
			most = *c
		}
	}
	return most
}
