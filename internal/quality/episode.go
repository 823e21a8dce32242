package quality

import (
	"slices"
	"time"
)

// maxEpisodes bounds what is remembered of one direction of a line.
const maxEpisodes = 12

// span is a stretch of a call, counted from [Call.origin].
type span struct{ from, to time.Duration }

func (s span) length() time.Duration { return s.to - s.from }

// stage is one step of a packet's way from one peer to the other.
type stage uint8

// These numbers are saved.
const (
	inbound stage = iota
	// arriving and leaving are within the SBC.
	arriving
	leaving
	outbound
)

// symptom is what an episode showed.
type symptom uint8

// These numbers are saved.
const (
	// damaged is loss, or packets too late to play.
	damaged symptom = iota
	// outage is loss of every packet.
	outage
	// neverCame, cameLate and stopped are audio that was due, and that the
	// sequence numbers do not account for.
	neverCame
	cameLate
	stopped
	// withheld is audio that the sender chose not to send.
	withheld
)

func (s symptom) isMissing() bool { return s == neverCame || s == cameLate || s == stopped }

// counts are packets, and how many of them were bad.
type counts struct {
	packets, lost, discarded int64
	// runs counts the stretches of lost packets; 0 if unknown.
	runs int64
}

func (c counts) bad() int64 { return c.lost + c.discarded }

func (c counts) plus(d counts) counts {
	return counts{c.packets + d.packets, c.lost + d.lost, c.discarded + d.discarded, c.runs + d.runs}
}

// burstRatio is the E-model's BurstR (G.107 §7.5), or 1 if the runs are unknown.
func (c counts) burstRatio() float64 {
	if c.runs == 0 || c.lost >= c.packets {
		return 1
	}
	return max(fraction(c.lost, c.runs)*(1-fraction(c.lost, c.packets)), 1)
}

// episode is a stretch of time in which something happened at one stage.
type episode struct {
	span
	counts
	stage   stage
	symptom symptom
}

// history is what has happened to the audio that one side sends on a line.
type history struct {
	// episodes are in order of their beginning, for each stage.
	episodes []episode
	// missing totals the missing audio of the inbound and the outbound stage, even
	// of episodes that have given way to others.
	missingIn, missingOut time.Duration
	// These are nil until the path has lost or delayed a packet.
	inbound, outbound *window
}

// add keeps an episode. If there is no room, the slightest gives way.
func (h *history) add(e episode) {
	if len(h.episodes) == maxEpisodes {
		slightest := slices.MinFunc(h.episodes, func(a, b episode) int { return int(a.weight() - b.weight()) })
		i := slices.Index(h.episodes, slightest)
		h.episodes = slices.Delete(h.episodes, i, i+1)
	}
	h.episodes = append(h.episodes, e)
}

// weight is about how many milliseconds of audio an episode cost.
func (e episode) weight() int64 {
	if e.symptom.isMissing() {
		return e.length().Milliseconds()
	}
	return e.bad() * usualPacketTime.Milliseconds()
}

// latest returns a stage's last episode of loss or discards, or nil.
func (h *history) latest(at stage) *episode {
	for i := range slices.Backward(h.episodes) {
		if e := &h.episodes[i]; e.stage == at && e.symptom <= outage {
			return e
		}
	}
	return nil
}

// note keeps an episode of silence, if ok.
func (l *Line) note(f *flow, e episode, ok bool) {
	if !ok {
		return
	}
	f.history.add(e)
	switch {
	case !e.symptom.isMissing():
	case e.stage == inbound:
		f.history.missingIn += l.call.watched(e.span)
	default:
		f.history.missingOut += l.call.watched(e.span)
	}
}
