package trial

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/store/record"
)

// A plot changes a healthy story, on or about a path. It returns false if the story
// does not suit it, as when no observer could tell the result from a healthy call.
type plot func(s *story, p path) bool

type family struct {
	name string
	plot plot
	// weight multiplies the number of calls.
	weight int
}

const noEvidence = "A fault without evidence"

var families = []family{
	{"Healthy", healthy, 5},
	{"Harmless jitter and bunches", harmlessJitter, 2},
	{"Clock far off", clockFarOff, 1},
	{"Tones, music and quiet speech", harmlessSound, 1},
	{"Reports without a block", withHabit(emptyAtBye, apart, thirdSSRC, skipsOne), 1},
	{"Contradictory reports", withHabit(zeroDLSR, constantLoss, wildJitter), 1},
	{"Reports not believed", withHabit(distrusted), 1},
	{"Sender silent", senderSilent, 1},
	{noEvidence, oneOf(steadyLoss, outage, stops, harmfulJitter, longDelay), 1},
	{"Never starts", both(held(false), neverStarts), 1},
	{"Starts late", startsLate, 1},
	{"Not resumed", both(held(true), neverStarts), 1},
	{"Stops for good", stops, 1},
	{"Dead both ways", deadBothWays, 1},
	{"Outage", outage, 1},
	{"Ten bad seconds", badStretch, 1},
	{"Slight loss", slightLoss, 1},
	{"Steady loss", steadyLoss, 1},
	{"Burst loss", burstLoss, 1},
	{"Jitter", harmfulJitter, 1},
	{"Long delay", longDelay, 1},
	{"Fault behind odd reports", both(withHabit(zeroDLSR, constantLoss, wildJitter, distrusted), oneOf(steadyLoss, outage, stops)), 1},
	{"Two faults", twoFaults, 1},
	{"Silence", silence, 1},
	{"Distortion", distortion, 1},
	{"Dropped by the SBC", sbcDrop, 1},
}

var anyLoss = []record.Cause{record.Loss, record.BurstLoss, record.NoMedia}

func oneOf(plots ...plot) plot {
	return func(s *story, p path) bool { return pick(s, plots...)(s, p) }
}

func both(a, b plot) plot { return func(s *story, p path) bool { return a(s, p) && b(s, p) } }

func held(want bool) plot { return func(s *story, _ path) bool { return s.holding != "" == want } }

func withHabit(habits ...habit) plot {
	return func(s *story, p path) bool {
		s.lasts(s.due + 20*sec) // for several reports
		return slices.Contains(habits, s.parties[p.leg].habit)
	}
}

// expect adds a fault to the truth. Outbound, only the receiver's reports can show it,
// to within an interval, and they cannot if it has one of the given habits.
func (s *story) expect(what string, f fault, hiddenBy ...habit) {
	s.tell("%v: %s, %v", f.path, what, f.span)
	s.suspects = append(s.suspects, f.path)
	if f.direction != record.Inbound && f.causes[0] != record.SBCDrop {
		f.slack += longestInterval
		if p := &s.parties[f.leg]; !p.reports() || slices.Contains(hiddenBy, p.habit) {
			s.unseen = true
			return
		}
	}
	s.faults = append(s.faults, f)
}

// throughout returns a fault that is there for the whole call, which it makes long enough
// to show it. Chance and pauses leave its ends vague.
func (s *story) throughout(p path, causes ...record.Cause) fault {
	s.lasts(s.due + 30*sec)
	return fault{path: p, span: span{s.answer, forever}, causes: causes, slack: s.due - s.answer + (s.end-s.due)/3}
}

// forever is after the end of every call.
const forever = 999 * sec

// episode chooses a time for a fault, and has the sender talk right through it.
func (s *story) episode(p path, length time.Duration) span {
	if s.oneIn(10) {
		s.lasts(s.due + s.between(300*sec, 600*sec))
	}
	after := 2 * sec
	if p.direction == record.Outbound {
		after += longestInterval
	}
	s.lasts(s.due + 4*sec + length + after)
	from := s.between(s.due+4*sec, s.end-length-after)
	sender := &s.parties[p.sender()]
	sender.talks = append(sender.talks, span{from - sec, from + length + sec})
	if sender.newSSRC > s.due { // nobody can count what is lost between two SSRCs
		sender.newSSRC = s.due
	}
	return span{from, from + length}
}

func healthy(s *story, p path) bool {
	if s.style.suppresses && s.oneIn(2) {
		from := s.between(s.due+2*sec, s.end)
		listens := span{from, from + s.between(5*sec, 25*sec)}
		s.parties[p.leg].pauses = listens
		s.tell("%v listens %v", p.leg, listens)
		if s.style.sid == nil { // or it would look like audio that stopped
			s.lasts(listens.to + longestPause + sec)
		}
	}
	return true
}

func harmlessJitter(s *story, p path) bool {
	if size := s.between(20*ms, 40*ms); s.oneIn(3) {
		s.impair(p, s.scatter(size))
		s.tell("%v: delays of up to %v", p, size)
	} else {
		size = pick(s, 40*ms, 50*ms, 60*ms)
		s.impair(p, stalls(size, size))
		s.tell("%v: bunches of %v", p, size)
	}
	return true
}

func clockFarOff(s *story, p path) bool {
	s.parties[p.leg].clockError = pick(s, -1.0, 1) * s.share(0.002, 0.03)
	s.tell("%v: clock off by %.1f %%", p.leg, 100*s.parties[p.leg].clockError)
	return true
}

func harmlessSound(s *story, p path) bool {
	sender := &s.parties[p.leg]
	if sender.voice = pick(s, tone, music, quiet); sender.voice != quiet {
		sender.talks = []span{{0, forever}}
	}
	s.tell("%v sends %s", p.leg, sender.voice)
	return s.style.isG711()
}

func senderSilent(s *story, p path) bool {
	p.direction = record.Inbound
	sender := &s.parties[p.leg]
	sender.mute = s.episode(p, s.between(8*sec, 30*sec))
	if sender.reports() && s.oneIn(2) {
		sender.mute.to = forever
		s.end = sender.mute.from + s.between(25*sec, 60*sec)
	}
	s.expect("chooses to send nothing", fault{path: p, span: sender.mute, causes: []record.Cause{record.SenderSilent}, slack: 1500 * ms})
	s.suspects = nil
	return s.style.regular() // for the others, that is just a pause
}

// noticeable returns a time without audio that is long enough to be sure of. If
// it takes RTCP to be sure, that is three reports.
func (s *story) noticeable(needsRTCP bool) time.Duration {
	if needsRTCP {
		return s.between(3*longestInterval, 29*sec)
	}
	return s.between(8*sec, 29*sec)
}

// kill lets no audio through a path.
func (s *story) kill(p path, during span, onlyRTP bool) bool {
	s.impair(p, cut(during, onlyRTP))
	f := fault{path: p, span: during, causes: []record.Cause{record.NoMedia}, slack: 1500 * ms, missing: true}
	if during.to < forever {
		f.causes = anyLoss
	}
	if !s.style.regular() {
		f.slack += longestPause
	}
	s.expect(map[bool]string{true: "no RTP gets through", false: "nothing gets through"}[onlyRTP], f)
	// Whether a receiver that lies about loss is right about this is anyone's guess.
	return p.direction == record.Inbound || s.parties[p.leg].habit != constantLoss
}

// withhold has the audio that is due go missing until a time: in the network, or at its sender.
func (s *story) withhold(p path, until time.Duration) bool {
	if p.direction == record.Inbound && s.oneIn(3) {
		sender := &s.parties[p.leg]
		sender.mute, sender.talks = span{s.due, until}, append(sender.talks, span{until, until + sec})
		s.tell("%v sends no RTP", p.leg)
		return s.kill(p, sender.mute, true)
	}
	return s.kill(p, span{s.due, until}, s.oneIn(2))
}

func neverStarts(s *story, p path) bool {
	s.lasts(s.due + s.noticeable(p.direction == record.Outbound))
	return s.withhold(p, forever)
}

func startsLate(s *story, p path) bool {
	until := s.due + s.noticeable(p.direction == record.Outbound)
	s.lasts(until + 2*longestInterval)
	return s.withhold(p, until)
}

func stops(s *story, p path) bool {
	from := max(s.due+10*sec, s.end-20*sec)
	s.end = from + s.noticeable(p.direction == record.Outbound || !s.style.regular())
	return s.stopAt(p, from, s.oneIn(2))
}

func (s *story) stopAt(p path, from time.Duration, onlyRTP bool) bool {
	// Without RTCP, audio that stops can be told from a pause only by the lack of a SID.
	sender := &s.parties[p.sender()]
	if p.direction == record.Inbound && !s.style.regular() && !sender.reports() {
		if s.style.sid == nil {
			return false
		}
		sender.talks = append(sender.talks, span{from - sec, from + sec})
	}
	return s.kill(p, span{from, forever}, onlyRTP)
}

func deadBothWays(s *story, p path) bool {
	from, onlyRTP := pick(s, s.due, max(s.due+10*sec, s.end-20*sec)), s.oneIn(2)
	s.end = from + s.between(25*sec, 60*sec)
	in, out := path{p.leg, record.Inbound}, path{p.leg, record.Outbound}
	switch {
	case p.direction == record.Inbound:
		s.timedOut = !onlyRTP && s.oneIn(2)
		return s.stopAt(in, from, onlyRTP) && s.stopAt(path{p.leg.Other(), record.Inbound}, from, onlyRTP)
	case onlyRTP:
		return s.stopAt(in, from, true) && s.stopAt(out, from, true)
	}
	// The leg's reports die with it, so only its inbound half is sure to be found.
	s.impair(out, cut(span{from, forever}, false))
	s.suspects = append(s.suspects, out)
	return s.stopAt(in, from, false)
}

func outage(s *story, p path) bool {
	f := fault{path: p, span: s.episode(p, pick(s, 2100*ms, s.between(2100*ms, 8*sec))), causes: anyLoss, slack: sec, missing: true}
	if s.style.suppresses && s.oneIn(2) { // it starts in a pause
		s.parties[p.sender()].pauses = span{f.from - 1500*ms, f.from}
		f.from -= sec
		f.slack += sec
	}
	s.impair(p, cut(f.span, false))
	s.expect("an outage", f, constantLoss)
	return true
}

// badStretch loses a quarter or more, where G.107 puts even G.711 under MOS 2.5.
func badStretch(s *story, p path) bool {
	during := s.episode(p, s.between(10*sec, 14*sec))
	s.impair(p, s.randomLoss(during, s.share(0.25, 0.4)))
	s.expect("heavy loss", fault{path: p, span: during, causes: anyLoss[:2], slack: 5 * sec}, constantLoss)
	return true
}

// slightLoss costs G.711 about 5.5 points of R: more than the 3.5 that make a verdict, but not twice that.
func slightLoss(s *story, p path) bool {
	s.routes[p].impairments = []impairment{s.evenLoss(60 + s.IntN(10))}
	s.expect("1.5 % loss", s.throughout(p, record.Loss), constantLoss)
	return s.style.isG711() && !s.style.suppresses
}

func steadyLoss(s *story, p path) bool {
	s.impair(p, s.randomLoss(span{0, forever}, s.share(0.04, 0.12)))
	s.expect("random loss", s.throughout(p, record.Loss), constantLoss)
	return true
}

func burstLoss(s *story, p path) bool {
	length := s.between(160*ms, 400*ms)
	s.impair(p, bursts(length, s.between(8*length, 14*length)))
	f := s.throughout(p, record.BurstLoss)
	if p.direction == record.Outbound { // a report block does not show how loss was spread
		f.causes = anyLoss[:2]
	}
	s.expect("bursts of loss", f, constantLoss)
	return true
}

func harmfulJitter(s *story, p path) bool {
	size := s.between(160*ms, 300*ms)
	what, impairment := "delays of up to ", s.scatter(size)
	// A report block's jitter is much the same for these as for harmless bunches.
	if p.direction == record.Inbound && s.oneIn(2) {
		what, impairment = "stalls of ", stalls(size, pick(s, size, sec, 2*sec))
	}
	s.impair(p, impairment)
	s.expect(what+size.Round(ms).String(), s.throughout(p, record.Jitter))
	return s.parties[p.leg].habit != wildJitter
}

func longDelay(s *story, p path) bool {
	delay := s.between(250*ms, 500*ms)
	s.routes[path{p.leg, record.Inbound}].delay, s.routes[path{p.leg, record.Outbound}].delay = delay, delay
	s.expect("a long round trip", s.throughout(path{leg: p.leg}, record.Delay), zeroDLSR)
	if s.parties[p.leg.Other()].habit == absent { // there is no SR to echo
		s.faults, s.unseen = nil, true
	}
	return s.parties[p.leg].habit != wildJitter
}

func twoFaults(s *story, p path) bool {
	other := s.path()
	return other != p &&
		oneOf(steadyLoss, burstLoss, harmfulJitter, outage)(s, p) && oneOf(steadyLoss, burstLoss, harmfulJitter, longDelay)(s, other)
}

// spoil has a side send the wrong sound for the whole call.
func (s *story) spoil(side packet.Side, voice, background sound, cause record.Cause) bool {
	sender := &s.parties[side]
	sender.voice, sender.background = voice, background
	s.expect("sends "+string(voice), fault{
		path: path{side, record.Inbound}, span: span{s.answer, forever}, causes: []record.Cause{cause}, slack: longestPause + sec,
	})
	s.suspects = nil
	return s.style.isG711() && (side == packet.Caller || !s.ringback) && s.holding == ""
}

func silence(s *story, p path) bool {
	sender := &s.parties[p.leg]
	sender.dials = span{}
	s.lasts(s.answer + 11*sec)
	if s.style.suppresses {
		sender.pauses = span{0, forever}
	}
	return s.spoil(p.leg, zeros, zeros, record.Silence) && s.style.regular()
}

func distortion(s *story, p path) bool {
	if s.oneIn(2) {
		return s.spoil(p.leg, clipped, room, record.Distortion)
	}
	return s.spoil(p.leg, cipher, cipher, record.Distortion)
}

func sbcDrop(s *story, p path) bool {
	var f fault
	var drop impairment
	switch {
	case s.oneIn(3):
		f = s.throughout(p)
		drop = s.randomLoss(f.span, s.share(0.05, 0.2))
	case p.direction == record.Outbound && s.oneIn(2): // there is no route
		f = fault{span: span{pick(s, s.due, s.between(s.due, s.end-8*sec)), forever}, slack: longestPause + sec, missing: true}
		drop = cut(f.span, false)
	default:
		f = fault{span: s.episode(p, s.between(3*sec, 10*sec)), slack: sec, missing: true}
		drop = cut(f.span, false)
	}
	if p.direction == record.Inbound {
		s.overflows[p.sender()] = drop
	} else {
		s.unsendable[p.sender()] = drop
	}
	f.path, f.causes = p, []record.Cause{record.SBCDrop}
	s.expect("dropped by the SBC", f)
	s.suspects = nil
	return true
}

func (s *story) path() path { return path{s.side(), pick(s, record.Inbound, record.Outbound)} }
