package trial

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	ms  = time.Millisecond
	sec = time.Second

	longestPause    = 4 * sec
	longestInterval = 7500 * ms // between RTCP reports
)

// span is a stretch of a call, counted from its start.
type span struct{ from, to time.Duration }

func (s span) has(at time.Duration) bool { return s.from <= at && at < s.to }
func (s span) length() time.Duration     { return s.to - s.from }
func (s span) String() string            { return fmt.Sprintf("%.1f–%.1f s", s.from.Seconds(), s.to.Seconds()) }

// path is one of the four. Without a direction, it is both ways of a leg.
type path struct {
	leg       packet.Side
	direction record.Direction
}

func (p path) String() string { return fmt.Sprint(p.leg, " ", p.direction) }

// sender returns the side whose RTP takes the path.
func (p path) sender() packet.Side {
	if p.direction == record.Outbound {
		return p.leg.Other()
	}
	return p.leg
}

// habit is how an endpoint uses RTCP.
type habit string

const (
	honest       habit = "honest"
	absent       habit = "absent"
	emptyAtBye   habit = "an empty RR before BYE"
	apart        habit = "SR and RR apart"
	thirdSSRC    habit = "also empty RRs from a third SSRC"
	skipsOne     habit = "one report without its block"
	zeroDLSR     habit = "DLSR always 0"
	constantLoss habit = "a constant total with fraction 0"
	wildJitter   habit = "jitter of hundreds of ms on a 1 ms path"
	distrusted   habit = "never a block, and not believed"
)

var oddities = []habit{emptyAtBye, apart, thirdSSRC, skipsOne, zeroDLSR, constantLoss, wildJitter, distrusted}

// party is how one endpoint behaves.
type party struct {
	habit habit
	// repeatsBlocks has it report on a source that it has not heard since its last report.
	repeatsBlocks bool
	voipMetrics   bool
	// lag is how long it takes to act on signalling.
	lag time.Duration
	// clockError is how much faster than true its clock runs.
	clockError float64
	// voice fills its talk spurts, and background its pauses.
	voice, background sound
	// It talks and pauses at random, apart from these times.
	talks               []span
	pauses, mute, dials span
	// newSSRC is when it changes its SSRC; 0 for never.
	newSSRC time.Duration
}

// reports says whether its RTCP can be evidence of anything.
func (p *party) reports() bool { return p.habit != absent && p.habit != distrusted }

// fault is the truth about something that the record must have a finding for.
type fault struct {
	path
	span
	causes []record.Cause
	// slack is how far out the evidence may leave the start and the end.
	slack time.Duration
	// missing is true if no audio got through, which the score must show.
	missing bool
}

// story is all that happens in one call.
type story struct {
	*rand.Rand
	told []string

	style      style
	packetTime time.Duration
	// due is the answer or the resume, after which audio is due until the end.
	answer, due, end time.Duration
	ringback         bool
	timedOut         bool
	hold             span
	holder           packet.Side
	// holding is the holder's SDP direction.
	holding   string
	holdMusic bool

	parties [2]party
	routes  map[path]*route
	// overflows and unsendable are where the SBC loses a side's RTP: on arrival, and in sending it on.
	overflows, unsendable [2]impairment

	faults []fault
	// unseen is true if a fault left no evidence.
	unseen bool
	// suspects are the paths that a finding may blame.
	suspects []path
}

func (s *story) tell(format string, args ...any) {
	s.told = append(s.told, fmt.Sprintf(format, args...))
}

func (s *story) oneIn(n int) bool { return s.IntN(n) == 0 }

func (s *story) between(low, high time.Duration) time.Duration {
	return low + time.Duration(s.Int64N(int64(high-low)+1))
}

func (s *story) share(low, high float64) float64 { return low + s.Float64()*(high-low) }

func pick[T any](s *story, from ...T) T { return from[s.IntN(len(from))] }

func (s *story) side() packet.Side { return pick(s, packet.Caller, packet.Callee) }

// lasts makes the call go on until at least the given time.
func (s *story) lasts(until time.Duration) { s.end = max(s.end, until) }

// newStory returns a healthy call, with what ordinary life brings.
func newStory(rng *rand.Rand) *story {
	s := &story{Rand: rng, routes: map[path]*route{}}
	s.style = pick(s, styles...)
	for s.packetTime == 0 || s.style.filler(s.packetTime) == nil {
		s.packetTime = pick(s, 10*ms, 20*ms, 20*ms, 20*ms, 20*ms, 30*ms, 40*ms)
	}
	s.answer, s.ringback = s.between(sec, 8*sec), s.oneIn(3)
	s.due = s.answer
	if s.oneIn(5) {
		s.hold.from = s.answer + s.between(3*sec, 8*sec)
		s.hold.to = s.hold.from + s.between(3*sec, 20*sec)
		s.holder, s.holding, s.due = s.side(), pick(s, "sendonly", "sendonly", "inactive"), s.hold.to
		s.holdMusic = s.holding == "sendonly" && !s.oneIn(3)
		s.tell("%v holds %v, %s, music %t", s.holder, s.hold, s.holding, s.holdMusic)
	}
	longest := 25 * sec
	if s.oneIn(60) {
		longest = 600 * sec
	} else if s.oneIn(6) {
		longest = 90 * sec
	}
	s.end = s.due + s.between(10*sec, longest)

	roundTrips := [2]time.Duration{s.between(2*ms, 20*ms), s.between(2*ms, 20*ms)}
	roundTrips[s.side()] = s.between(2*ms, 150*ms)
	for _, side := range packet.Sides {
		s.parties[side] = s.newParty()
		for _, direction := range []record.Direction{record.Inbound, record.Outbound} {
			r := &route{delay: roundTrips[side] / 2, jitter: s.between(0, 8*ms)}
			if s.parties[side].habit == wildJitter {
				r.delay, r.jitter = ms/2, ms/10
				s.lasts(s.due + 20*sec) // for a round trip to be measured
			}
			if s.oneIn(3) {
				r.impairments = append(r.impairments, s.evenLoss(333+s.IntN(1000)))
			}
			s.routes[path{side, direction}] = r
		}
	}
	for side, p := range s.parties {
		// Without an SR to echo, nothing would show that the path is short.
		if other := &s.parties[1-side]; p.habit == wildJitter && other.habit == absent {
			other.habit = honest
		}
	}
	return s
}

func (s *story) newParty() party {
	p := party{
		habit:         pick(s, honest, honest, absent, pick(s, oddities...), pick(s, oddities...)),
		repeatsBlocks: s.oneIn(3), voipMetrics: s.oneIn(4),
		lag: s.between(0, 400*ms), clockError: s.share(-200e-6, 200e-6),
		voice: speech, background: room,
		talks: []span{{s.answer, s.answer + 1500*ms}, {s.due, s.due + 1500*ms}},
	}
	if s.oneIn(5) {
		p.dials.from = s.between(s.due+2*sec, s.end-3*sec)
		p.dials.to = p.dials.from + s.between(300*ms, 3*sec)
	}
	if s.oneIn(5) {
		p.newSSRC = pick(s, s.answer, s.due, s.between(s.answer, s.end))
	}
	return p
}

func (s *story) String() string {
	text := fmt.Sprintf("%s, %v packets, answered %v, ringback %t", s.style.name, s.packetTime, span{s.answer, s.end}, s.ringback)
	for _, side := range packet.Sides {
		p := &s.parties[side]
		text += fmt.Sprintf("\n%v: round trip %v, RTCP %s, repeats blocks %t, VoIP Metrics %t, DTMF %v, new SSRC at %.1f s",
			side, 2*s.routes[path{side, record.Inbound}].delay.Round(ms), p.habit, p.repeatsBlocks, p.voipMetrics, p.dials, p.newSSRC.Seconds())
	}
	for _, line := range s.told {
		text += "\n" + line
	}
	return text
}
