package meter

import "time"

const (
	// maxSlices bounds a timeline, and with it a call's record. When they are
	// used up, neighbours merge.
	maxSlices       = 20
	firstSliceWidth = 5 * time.Second
	// A slice is silent if speech fills less than one part in minSpeechShare.
	// Opus in discontinuous transmission fills one in 20.
	minSpeechShare = 16
)

// Slice is one part of a stream's timeline.
type Slice struct {
	// Offset runs from the stream's first packet.
	Offset, Duration          time.Duration
	Expected, Lost, Discarded int64
	// Jitter is the mean of the estimate, if HasJitter.
	Jitter    time.Duration
	HasJitter bool
	// BurstRatio is as in Stats.
	BurstRatio float64
	// Silent is true for a pause with only comfort noise or a packet now and
	// then. It should not be scored.
	Silent bool
}

// Timeline returns the stream in at most 20 slices, leaving out those in which no
// packet was sent. Lost packets are booked to the time when they were due.
func (s *Stream) Timeline() []Slice {
	end := s.finished(new(patterns))
	t := &end.history.timeline
	var slices []Slice
	for i, c := range t.cells {
		if c.expected == 0 {
			continue
		}
		f, offset := end.history.patterns.faults[i], time.Duration(i)*t.width
		length := max(0, min(t.width, end.history.end-offset))
		speech := time.Duration(c.expected-c.silent) * end.clock.packetTime
		slices = append(slices, Slice{
			Offset: offset, Duration: length,
			Expected: int64(c.expected), Lost: int64(f.lost), Discarded: int64(f.discarded),
			Jitter:     time.Duration(c.jitterSum / float32(max(1, c.jitterSamples))),
			HasJitter:  c.jitterSamples > 0,
			BurstRatio: burstRatio(int64(c.expected), int64(f.lost)+int64(f.discarded), int64(f.runs)),
			Silent:     c.silent == c.expected || speech > 0 && speech < length/minSpeechShare,
		})
	}
	return slices
}

type timeline struct {
	width time.Duration
	cells [maxSlices]cell
}

// cell is what is counted for every slice, and faults what only some streams have.
type cell struct {
	expected, silent uint32
	jitterSamples    uint32
	jitterSum        float32
}

type faults struct {
	lost, discarded uint32
	// runs counts the stretches of bad packets.
	runs uint32
}

func (c cell) plus(d cell) cell {
	return cell{c.expected + d.expected, c.silent + d.silent, c.jitterSamples + d.jitterSamples, c.jitterSum + d.jitterSum}
}

func (f faults) plus(g faults) faults {
	return faults{f.lost + g.lost, f.discarded + g.discarded, f.runs + g.runs}
}

// mergeNeighbours leaves the second half of a timeline free.
func mergeNeighbours[T any](parts [maxSlices]T, plus func(T, T) T) (merged [maxSlices]T) {
	for i, part := range parts {
		merged[i/2] = plus(merged[i/2], part)
	}
	return merged
}

// sliceAt returns the index for a media time, widening the slices until there is one.
func (h *history) sliceAt(media time.Duration) int {
	t := &h.timeline
	i := max(0, media) / t.width
	for ; i >= maxSlices; i /= 2 {
		t.width, t.cells = 2*t.width, mergeNeighbours(t.cells, cell.plus)
		if h.patterns != nil {
			h.patterns.faults = mergeNeighbours(h.patterns.faults, faults.plus)
		}
	}
	return int(i)
}

func (h *history) bookJitter(media time.Duration, jitter float64) {
	c := &h.timeline.cells[h.sliceAt(media)]
	c.jitterSamples++
	c.jitterSum += float32(jitter)
}

func (h *history) bookReceived(media time.Duration, f flags) {
	i := h.sliceAt(media)
	c := &h.timeline.cells[i]
	c.expected++
	if f&silence != 0 {
		c.silent++
	}
	if f&discarded != 0 {
		h.enterRun(i).discarded++
	}
}

// bookLost shares a run of lost packets among the slices that it crosses.
func (h *history) bookLost(r run) {
	t := &h.timeline
	spacing := (r.end - r.start) / time.Duration(r.packets)
	h.sliceAt(r.end - spacing) // any merging comes first
	for r.packets > 0 {
		n := r.packets
		if spacing > 0 {
			room := max(0, r.start).Truncate(t.width) + t.width - r.start
			n = min(n, int64((room+spacing-1)/spacing))
		}
		i := h.sliceAt(r.start)
		t.cells[i].expected += uint32(n)
		h.enterRun(i).lost += uint32(n)
		r.packets -= n
		r.start += time.Duration(n) * spacing
	}
}

// enterRun returns a slice's faults, having counted a run that starts in it or enters it.
func (h *history) enterRun(slice int) *faults {
	f := &h.patterns.faults[slice]
	if !h.lastWasBad || f.runs == 0 {
		f.runs++
	}
	return f
}
