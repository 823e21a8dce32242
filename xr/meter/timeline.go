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
		offset := time.Duration(i) * t.width
		length := max(0, min(t.width, end.history.end-offset))
		speech := time.Duration(c.expected-c.silent) * end.clock.packetTime
		slices = append(slices, Slice{
			Offset: offset, Duration: length,
			Expected: int64(c.expected), Lost: int64(c.lost), Discarded: int64(c.discarded),
			Jitter:     time.Duration(c.jitterSum / float32(max(1, c.jitterSamples))),
			HasJitter:  c.jitterSamples > 0,
			BurstRatio: burstRatio(int64(c.expected), int64(c.lost)+int64(c.discarded), int64(c.runs)),
			Silent:     c.silent == c.expected || speech > 0 && speech < length/minSpeechShare,
		})
	}
	return slices
}

type timeline struct {
	width time.Duration
	cells [maxSlices]cell
}

type cell struct {
	expected, lost, discarded, silent uint32
	// runs counts the stretches of bad packets.
	runs          uint32
	jitterSamples uint32
	jitterSum     float32
}

// at returns the cell for a media time, merging neighbours until there is one.
func (t *timeline) at(media time.Duration) *cell {
	i := max(0, media) / t.width
	for ; i >= maxSlices; i /= 2 {
		var merged [maxSlices]cell
		for j, c := range t.cells {
			m := &merged[j/2]
			m.expected += c.expected
			m.lost += c.lost
			m.discarded += c.discarded
			m.silent += c.silent
			m.runs += c.runs
			m.jitterSamples += c.jitterSamples
			m.jitterSum += c.jitterSum
		}
		t.width, t.cells = 2*t.width, merged
	}
	return &t.cells[i]
}

func (t *timeline) addJitter(media time.Duration, jitter float64) {
	c := t.at(media)
	c.jitterSamples++
	c.jitterSum += float32(jitter)
}

func (t *timeline) addReceived(media time.Duration, f flags, afterBad bool) {
	c := t.at(media)
	c.expected++
	if f&silence != 0 {
		c.silent++
	}
	if f&discarded != 0 {
		c.countRun(afterBad)
		c.discarded++
	}
}

// addLost shares a run of lost packets among the cells that it crosses.
func (t *timeline) addLost(r run, afterBad bool) {
	spacing := (r.end - r.start) / time.Duration(r.packets)
	t.at(r.end - spacing) // any merging comes first
	for r.packets > 0 {
		n := r.packets
		if spacing > 0 {
			room := max(0, r.start).Truncate(t.width) + t.width - r.start
			n = min(n, int64((room+spacing-1)/spacing))
		}
		c := t.at(r.start)
		c.countRun(afterBad)
		c.expected += uint32(n)
		c.lost += uint32(n)
		r.packets -= n
		r.start += time.Duration(n) * spacing
	}
}

// countRun counts a run that starts in c or enters it.
func (c *cell) countRun(afterBad bool) {
	if !afterBad || c.runs == 0 {
		c.runs++
	}
}
