package meter

import "time"

// history takes the sequence numbers that leave the window, in order, and
// keeps the figures that depend on the pattern of loss.
type history struct {
	// missing counts the lost packets since the last received one. Their
	// times are estimated when the next is known.
	missing int64
	// The media times at which the first packet starts, and at which the
	// last received one starts and ends.
	start, last, end    time.Duration
	started, lastWasBad bool
	gmin                uint8

	// good and silent count the packets, and packet times of silence, that
	// patterns has yet to be told of.
	good, silent int64
	// patterns is nil until a packet is lost or discarded.
	patterns *patterns
	// frames is nil unless the stream has had video that can be read.
	frames   *frames
	timeline timeline
}

// patterns describes how the bad packets fall.
type patterns struct {
	combined, loss, discard bursts
	// runs counts the stretches of consecutive lost or discarded packets.
	runs int64
	// faults has an entry for each of the timeline's cells.
	faults [maxSlices]faults
}

func (h *history) readFrames() {
	if h.frames == nil {
		h.frames = new(frames)
	}
}

// add takes the next sequence number, and the packet time that held for it.
func (h *history) add(s *slot, duplicated bool, packetTime time.Duration) {
	if s.flags&received == 0 {
		if s.flags == 0 {
			h.missing++
		}
		return
	}
	at := s.timeNear(h.last)
	if h.frames != nil {
		h.frames.add(s, duplicated, at, h.missing)
	}
	if !h.started {
		h.started, h.start, h.last, h.end = true, at, at, at
	}
	at = max(at, h.last)
	if h.missing > 0 {
		h.addMissing(at, packetTime)
	}
	if silent := at - h.end; packetTime > 0 && silent >= packetTime {
		h.silent += int64(silent / packetTime) // RFC 6958 §4: it counts as packets received
	}
	h.last, h.end = at, at+packetTime

	bad := s.flags&discarded != 0
	if bad {
		h.updatePatterns()
		h.addBad(run{packets: 1, start: at, end: h.end}, &h.patterns.discard, &h.patterns.loss)
	} else {
		h.good++
	}
	h.bookReceived(at, s.flags)
	h.lastWasBad = bad
}

// addMissing takes the lost packets before the one received at next. They are
// taken to follow the previous one closely, with any silence after them.
func (h *history) addMissing(next, packetTime time.Duration) {
	spacing := (next - h.last) / time.Duration(h.missing+1)
	if packetTime > 0 {
		spacing = min(spacing, packetTime)
	}
	lost := run{packets: h.missing, start: h.last + spacing, end: h.last + time.Duration(h.missing+1)*spacing}
	h.updatePatterns()
	h.addBad(lost, &h.patterns.loss, &h.patterns.discard)
	h.bookLost(lost)
	h.missing, h.end, h.lastWasBad = 0, lost.end, true
}

// updatePatterns makes the patterns if need be, and tells them what has passed.
func (h *history) updatePatterns() {
	if h.patterns == nil {
		h.patterns = new(patterns)
	}
	for _, b := range [...]*bursts{&h.patterns.combined, &h.patterns.loss, &h.patterns.discard} {
		b.good += h.good
		b.silent += h.silent
	}
	h.good, h.silent = 0, 0
}

// addBad takes packets that are bad to one kind of burst, and good to the other.
func (h *history) addBad(r run, own, other *bursts) {
	h.patterns.combined.addBad(r, int64(h.gmin))
	own.addBad(r, int64(h.gmin))
	other.good += r.packets
	if !h.lastWasBad {
		h.patterns.runs++
	}
}

// burstRatio is the E-model's BurstR, 1/(p+q) (G.107 §7.5), where p and q are
// the runs of bad packets for each good packet and for each bad one.
func burstRatio(expected, bad, runs int64) float64 {
	if runs == 0 || bad >= expected {
		return 1
	}
	return float64(bad) * float64(expected-bad) / (float64(runs) * float64(expected))
}

func percent(part, whole int64) float64 {
	return 100 * float64(part) / float64(max(1, whole))
}
