package meter

import "bytes"

// Content is what a stream's G.711 audio holds, taken as a whole.
type Content uint8

const (
	// ContentUnknown is for audio that cannot be read, or too little of it.
	ContentUnknown Content = iota
	// ContentSound is speech, music, tones or the faint noise of a room.
	ContentSound
	// ContentSilence is only digital silence, or only comfort noise.
	ContentSilence
	// ContentClipped is sound that is heavily clipped.
	ContentClipped
	// ContentNoise is random bytes, such as SRTP that was not decrypted.
	ContentNoise
)

const (
	// fewestSamples in a packet, and fewestPackets of those, are needed to judge by.
	fewestSamples = 40
	fewestPackets = 16
	// loudRMS, about -8 dBm0, is less than a clipped or random packet has. Most
	// speech is quieter, and so needs no closer look.
	loudRMS = 6000
	// A packet is clipped if one sample in clippedSamples stays at full scale.
	// A tone that just reaches full scale leaves it sooner.
	clippedSamples = 10
	// A stream is clipped if one in clippedPackets of those louder than noise is.
	clippedPackets = 5
	// Random bytes put an eighth of the samples in each of G.711's segments, and
	// seldom less than one in evenShare. No sound is spread so evenly for long.
	evenShare = 20
)

// contents counts the sampled G.711 packets that are other than ordinary sound.
type contents struct{ silent, clipped, random uint32 }

// add takes from fewestSamples to 255 samples, and the sum of their squares.
func (c *contents) add(samples []byte, law kind, energy uint64) {
	// inverted are the bits that G.711 sends inverted. A-law has no code for zero itself.
	inverted, zero := byte(0x7f), uint64(0)
	if law == aLaw {
		inverted, zero = 0x55, 8*8
	}
	switch n := uint64(len(samples)); {
	case energy == n*zero || bytes.Equal(samples[1:], samples[:n-1]): // any idle pattern
		c.silent++
	case energy >= n*loudRMS*loudRMS:
		c.addLoud(samples, inverted)
	}
}

func (c *contents) addLoud(samples []byte, inverted byte) {
	var (
		segments uint64 // a byte for each
		previous byte
		flat     int
	)
	for _, code := range samples {
		magnitude := code&0x7f ^ inverted
		segments += 1 << (magnitude >> 4 & 7 * 8)
		if magnitude&previous == 0x7f {
			flat++
		}
		previous = magnitude
	}
	if flat*clippedSamples >= len(samples) {
		c.clipped++
	} else if isEven(segments, len(samples)) {
		c.random++
	}
}

func isEven(segments uint64, samples int) bool {
	for i := range 8 {
		if int(byte(segments>>(8*i))) < samples/evenShare {
			return false
		}
	}
	return true
}

// content judges the stream so far.
func (s *Stream) content() Content {
	var comfort, otherCodec bool
	for f := range s.formats.all {
		comfort = comfort || f.kind == comfortNoise
		otherCodec = otherCodec || f.packets > 0 && f.kind < telephoneEvent && f.kind != unnamed && !f.kind.isG711()
	}
	c, codec := &s.contents, s.formats.dominant()
	sampled, audible := packetsIn(s.levels.bands[:]), packetsIn(s.levels.bands[loudestNoise+1:])
	silent := sampled > 0 && c.silent == sampled
	switch {
	case comfort && codec.packets == 0, silent && !otherCodec && (comfort || sampled >= fewestPackets):
		return ContentSilence
	case silent, sampled < fewestPackets, !codec.kind.isG711():
		return ContentUnknown
	case c.random >= fewestPackets/2 && c.random > (sampled-c.silent)/2:
		return ContentNoise
	case c.clipped >= fewestPackets/4 && c.clipped >= audible/clippedPackets:
		return ContentClipped
	}
	return ContentSound
}
