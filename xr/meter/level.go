package meter

import (
	"math"
	"math/bits"
)

// Level is a mean power.
type Level struct {
	DBm0  float64
	Known bool
}

const (
	// The RMS of the digital milliwatt (G.711 Tables 5 and 6) on a 16-bit scale.
	muLawMilliwatt = 16017
	aLawMilliwatt  = 16139
	// overloadDBm0 is the level of 0 dBov (RFC 3389 §3.1).
	overloadDBm0 = 6.18
	// lowestDBm0 is given for digital silence, whose level has no logarithm.
	lowestDBm0 = -90

	// Packets are sorted by power into bands of 6 dB. Band n ends at 6n - 84 dBm0.
	levelBands = 16
	// loudestNoise is the band that ends at -36 dBm0.
	loudestNoise = 8
	// quietestSpeech is the band that starts at -54 dBm0.
	quietestSpeech = 6
)

// muLawSquares and aLawSquares hold the square of each code's sample.
var muLawSquares, aLawSquares = g711Squares()

func g711Squares() (mu, a [256]uint32) {
	for code := range uint32(256) {
		segment, step := ^code>>4&7, ^code&15
		sample := (step<<3+0x84)<<segment - 0x84
		mu[code] = sample * sample

		segment, step = (code^0x55)>>4&7, (code^0x55)&15
		sample = step<<4 + 8
		if segment > 0 {
			sample = (sample + 0x100) << (segment - 1)
		}
		a[code] = sample * sample
	}
	return mu, a
}

// power sums powers in milliwatts.
type power struct {
	sum float32
	n   uint32
}

func (p *power) add(milliwatts float64) {
	p.sum += float32(milliwatts)
	p.n++
}

// levels tells speech from noise by how the packets' powers are spread.
type levels struct {
	bands   [levelBands]power
	comfort power
}

// add returns the sum of the samples' squares.
func (l *levels) add(samples []byte, law kind) uint64 {
	squares, milliwatt := &muLawSquares, float64(muLawMilliwatt*muLawMilliwatt)
	if law == aLaw {
		squares, milliwatt = &aLawSquares, aLawMilliwatt*aLawMilliwatt
	}
	var sum uint64
	for _, code := range samples {
		sum += uint64(squares[code])
	}
	n := uint64(len(samples))
	l.bands[(bits.Len64(sum/n)+1)/2].add(float64(sum) / float64(n) / milliwatt)
	return sum
}

func (l *levels) addComfortNoise(payload []byte) {
	if len(payload) > 0 {
		l.comfort.add(math.Pow(10, (overloadDBm0-float64(payload[0]&0x7f))/10))
	}
}

// result takes the quietest tenth of the packets to be pauses, unless they are
// too loud for that. Packets up to one band louder are noise too.
func (l *levels) result() (signal, noise Level) {
	total, pause := packetsIn(l.bands[:]), 0
	for seen := l.bands[0].n; seen < (total+9)/10; seen += l.bands[pause].n {
		pause++
	}
	speech := max(min(pause+1, loudestNoise)+1, quietestSpeech)
	signal, noise = meanLevel(l.bands[speech:]...), meanLevel(l.bands[:speech]...)
	if l.comfort.n > 0 { // the sender left its pauses out, and said how loud they were
		noise = meanLevel(l.comfort)
	}
	return signal, noise
}

func packetsIn(bands []power) (n uint32) {
	for _, b := range bands {
		n += b.n
	}
	return n
}

func meanLevel(powers ...power) Level {
	var sum, n float64
	for _, p := range powers {
		sum += float64(p.sum)
		n += float64(p.n)
	}
	if n == 0 {
		return Level{}
	}
	return Level{DBm0: max(lowestDBm0, 10*math.Log10(sum/n)), Known: true}
}
