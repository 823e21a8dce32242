package meter

import (
	"slices"
	"time"
)

const (
	amrFrameTime = 20 * time.Millisecond
	maxAMRModes  = 9
)

// The bit rates of the speech modes (RFC 4867 §3.1 and §3.2).
var (
	narrowbandRates = []int{4750, 5150, 5900, 6700, 7400, 7950, 10200, 12200}
	widebandRates   = []int{6600, 8850, 12650, 14250, 15850, 18250, 19850, 23050, 23850}
)

func amrRates(codec kind) []int {
	if codec == amrWB {
		return widebandRates
	}
	return narrowbandRates
}

// efficientSize and alignedSize are those of a payload of AMR frames in the two
// packings (RFC 4867 §4.3 and §4.4). There are 50 frames to a second.
func efficientSize(rate, frames int) int { return (4 + frames*(6+rate/50) + 7) / 8 }
func alignedSize(rate, frames int) int   { return 1 + frames*(1+(rate/50+7)/8) }

// modes counts the packets of AMR or AMR-WB by speech mode. Their sizes tell
// the mode whatever the packing, which only the SDP would give.
type modes struct {
	packets  [maxAMRModes]uint32
	wideband bool
}

func (m *modes) add(codec kind, size int, packetTime time.Duration) {
	if wideband := codec == amrWB; wideband != m.wideband {
		*m = modes{wideband: wideband}
	}
	frames := max(1, int(packetTime/amrFrameTime))
	for mode, rate := range amrRates(codec) {
		if size == efficientSize(rate, frames) || size == alignedSize(rate, frames) {
			m.packets[mode]++
			return
		}
	}
}

// bitRate returns that of the commonest mode, or 0.
func (m *modes) bitRate(codec kind) int {
	if codec != amr && codec != amrWB || m.wideband != (codec == amrWB) {
		return 0
	}
	rates := amrRates(codec)
	packets := m.packets[:len(rates)]
	if most := slices.Max(packets); most > 0 {
		return rates[slices.Index(packets, most)]
	}
	return 0
}

// silk is what opens the SILK layer of an Opus frame (RFC 6716 §4.2.3).
type silk struct {
	present bool
	// voice is true if any VAD flag is set, and redundant if the LBRR flag is.
	voice, redundant bool
}

// readSILK reads the first frame of an Opus packet, given the packet's start.
func readSILK(head []byte) silk {
	const firstHybrid, firstCELT = 12, 16 // RFC 6716 §3.1
	frame := firstOpusFrame(head)
	if len(frame) == 0 || head[0]>>3 >= firstCELT {
		return silk{}
	}
	vadFlags := byte(1) // one for each 20 ms
	if config := head[0] >> 3; config < firstHybrid {
		vadFlags = max(1, config&3)
	}
	return silk{present: true, voice: frame[0]>>(8-vadFlags) != 0, redundant: frame[0]&(0x80>>vadFlags) != 0}
}

// firstOpusFrame returns head from its first frame on (RFC 6716 §3.2), or
// nothing if that is empty or out of reach.
func firstOpusFrame(head []byte) []byte {
	const (
		twoSizes, counted       = 2, 3
		variable, padded, count = 0x80, 0x40, 0x3f
		morePadding, longLength = 255, 252
	)
	if len(head) < 2 {
		return nil
	}
	at, lengths := 1, 0
	switch head[0] & 3 {
	case twoSizes:
		lengths = 1
	case counted:
		at++
		for more := head[1]&padded != 0; more && at < len(head); at++ {
			more = head[at] == morePadding
		}
		if head[1]&variable != 0 {
			lengths = int(head[1]&count) - 1
		}
	}
	for i := 0; i < lengths && at < len(head); i, at = i+1, at+1 {
		if i == 0 && head[at] == 0 {
			return nil
		}
		if head[at] >= longLength {
			at++
		}
	}
	return head[min(at, len(head)):]
}

// redundancy counts the Opus packets that hold speech, and those that repeat
// the one before. An encoder repeats only speech.
type redundancy struct{ voiced, redundant uint32 }

func (r *redundancy) add(s silk) {
	if s.voice {
		r.voiced++
	}
	if s.redundant {
		r.redundant++
	}
}

// inUse is true if at least a quarter of the speech was repeated.
func (r *redundancy) inUse() bool { return r.redundant > 0 && r.redundant >= r.voiced/4 }
