package quality

import (
	"cmp"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/xr/emodel"
)

const (
	// A stretch of windowTime is a fault, in a call of any length, if it alone
	// would score under poorMOS or loses ruinousShare of its packets.
	windowTime   = 10 * time.Second
	poorMOS      = 3.1
	ruinousShare = 0.15
	// Wideband codecs score poorly at a loss that a healthy path reaches by chance, so
	// it must also lose leastPoorShare.
	leastPoorShare = 0.03
	// outageTime is the shortest outage that is a fault by itself, less a packet or two.
	outageTime = 1950 * time.Millisecond
	// outagePackets must be lost in it, or it may have been a pause with a loss at its edge.
	outagePackets = 10

	// sampleTime is how often the counts of arriving packets are read.
	sampleTime = time.Second
	// maxSamples bounds a window whose samples come faster than that.
	maxSamples = 16

	// usualPacketTime stands for one that is not known.
	usualPacketTime = 20 * time.Millisecond
)

// sample is what a path did to the packets of a short time.
type sample struct {
	span
	counts
	outage bool
}

// window finds the bad stretches of one path.
type window struct {
	// recent holds the samples that reach into the last windowTime, oldest first.
	recent []sample
	// booked is the end of the last sample that is in an episode.
	booked time.Duration
	// lost and discarded run from the first such packet to the last.
	lost, discarded span
}

// addSample takes the next sample of a stream on the inbound or the outbound path.
func (l *Line) addSample(s *stream, at stage, next sample) {
	f := &l.flows[s.from]
	packetTime := cmp.Or(s.meter.Tally().PacketTime, usualPacketTime)
	if f.due.now { // a silent hold before it is no part of any fault
		next.from = max(next.from, min(f.due.since, next.to-time.Duration(next.packets)*packetTime))
	}
	h := &f.history
	place := &h.inbound
	if at == outbound {
		place = &h.outbound
	}
	if *place == nil {
		if next.bad() <= 0 {
			return
		}
		*place = new(window)
	}
	w := *place
	w.add(next)
	if !slices.ContainsFunc(w.recent, func(s sample) bool { return s.bad() > 0 }) {
		w.recent = nil // most calls lose a packet now and then, and need keep nothing for it
		return
	}
	worst, share := w.worst(packetTime)
	if next.outage || share >= leastPoorShare && worst.bad() >= 2*leastBad && isPoor(l.call.cfg.codec(new(s.meter.Stats())), share, worst.burstRatio()) {
		w.book(h, at, share/5)
	}
}

func (w *window) add(next sample) {
	if next.lost > 0 {
		w.lost.stretchTo(next.span)
	}
	if next.discarded > 0 {
		w.discarded.stretchTo(next.span)
	}
	old := slices.IndexFunc(w.recent, func(s sample) bool { return s.to > next.to-windowTime })
	if old < 0 {
		old = len(w.recent)
	}
	w.recent = append(slices.Delete(w.recent, 0, max(old, len(w.recent)+1-maxSamples)), next)
}

func (s *span) stretchTo(next span) {
	if *s == (span{}) {
		s.from = next.from
	}
	s.to = next.to
}

// worst returns the latest few samples that make the worst windowTime, and the
// share of its packets that were bad.
func (w *window) worst(packetTime time.Duration) (worst counts, share float64) {
	var total counts
	end := w.recent[len(w.recent)-1].to
	for _, s := range slices.Backward(w.recent) {
		total = total.plus(s.counts)
		// Samples seldom line up with a bad stretch, so it may have been denser than they show.
		const densest = 1.5
		packets := float64(total.packets) * max(windowTime.Seconds()/max(end-s.from, packetTime).Seconds(), 1/densest)
		// In a pause, a few silence descriptors are not the whole of the audio.
		packets = max(packets, float64(windowTime/packetTime)/2)
		if float64(total.bad())/packets > share {
			worst, share = total, float64(total.bad())/packets
		}
	}
	return worst, share
}

// isPoor also asks that the loss did real harm, as some codecs score poorly without any.
func isPoor(codec emodel.Codec, share, burstRatio float64) bool {
	rating := codec.Listening(100*share, burstRatio)
	return share >= ruinousShare || rating.MOS < poorMOS && codec.Listening(0, 1).R100()-rating.R100() >= 3*noticeable
}

// book puts into episodes the recent samples in which at least a share of packets were bad.
func (w *window) book(h *history, at stage, share float64) {
	var between counts
	for _, s := range w.recent {
		if s.to <= w.booked {
			continue
		}
		if !s.outage && (s.bad() <= 0 || fraction(s.bad(), s.packets) < share) {
			between = between.plus(s.counts)
			continue
		}
		switch e := h.latest(at); {
		case s.outage:
			h.add(episode{s.span, s.counts, at, outage})
		case e != nil && e.symptom == damaged && s.from-e.to < windowTime:
			e.to, e.counts = s.to, e.plus(between).plus(s.counts)
		default:
			h.add(episode{s.span, s.counts, at, damaged})
		}
		w.booked, between = s.to, counts{}
	}
}
