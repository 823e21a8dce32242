package analyze

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/xr/meter"
)

const (
	// longestHeld is how much audio a relay may have in hand, in a de-jitter buffer or an encoder.
	longestHeld = 250 * time.Millisecond
	// maxOwed packets are remembered until it is known whether the capture shows any leaving.
	maxOwed = 512
)

// ledger sets the audio that enters a relay against the audio that leaves it. A
// packet that leaves unchanged settles itself. Any other settles as much playing
// time as it holds, newest first, so that what remains is what came when nothing left.
type ledger struct {
	in, out cadence
	// owed are the packets that have not left, oldest first.
	owed []debt
	// credit is audio that left ahead of what came in.
	credit time.Duration
	// fraction is audio that has been written off, but is less than a packet.
	fraction time.Duration
	// drops is true once more has been missing than the relay could be holding.
	drops bool
	// unchanged is true if the latest packet left as it came.
	unchanged bool
	// Nothing is owed until excused, or while the relay is suppressing silence of its own accord.
	excused     time.Time
	suppressing bool

	entered int
	latest  time.Time
}

type debt struct {
	at time.Time
	id packetID
	// number counts the packets that had entered.
	number int
	// unsent is the part of audio that has not left.
	audio, unsent time.Duration
}

func (l *ledger) enter(o *meter.Observation, format sdpxr.Format) {
	holds := l.in.read(o, format)
	l.entered++
	l.latest = o.At
	var audio time.Duration
	switch {
	case l.suppressing || o.At.Before(l.excused):
		return
	case holds == speech:
		audio = l.in.packetTime
	case !l.unchanged || holds != unmeasured && holds != descriptor:
		return // a relay may drop a late packet, and signal a key or a pause in its own way
	}
	ahead := min(l.credit, audio)
	l.credit -= ahead
	if ahead > 0 && ahead == audio {
		return
	}
	if len(l.owed) == maxOwed {
		l.owed = l.owed[1:]
	}
	l.owed = append(l.owed, debt{o.At, idOf(o), l.entered, audio, audio - ahead})
}

func (l *ledger) leave(o *meter.Observation, format sdpxr.Format, unchanged bool) {
	holds := l.out.read(o, format)
	if holds == late && !unchanged {
		return
	}
	wasExcused := !l.excused.IsZero()
	l.unchanged, l.suppressing, l.excused = unchanged, false, time.Time{}
	switch {
	case unchanged:
		l.owed = slices.DeleteFunc(l.owed, func(d debt) bool { return d.id == idOf(o) })
	case holds == speech && wasExcused: // its audio was never owed
	case holds == speech:
		l.settle(l.out.packetTime)
	case holds.isPause() && l.in.latest.isPause(): // only passed on
	default: // it may stand for all that the relay had in hand, and for what comes next
		l.owed = slices.DeleteFunc(l.owed, func(d debt) bool { return o.At.Sub(d.at) < longestHeld })
		l.excused, l.suppressing = o.At.Add(longestHeld), holds.isPause()
	}
}

func (l *ledger) settle(audio time.Duration) {
	for len(l.owed) > 0 {
		newest := &l.owed[len(l.owed)-1]
		if newest.unsent > audio {
			newest.unsent -= audio
			return
		}
		audio -= newest.unsent
		l.owed = l.owed[:len(l.owed)-1]
	}
	l.credit = min(l.credit+audio, longestHeld)
}

// writeOff gives the arrival time of each packet that will not leave now. Its wait
// is counted in packets, since an encoder keeps part of a frame through any pause.
func (l *ledger) writeOff(callEnded bool, unsent func(at time.Time)) {
	var overdue int
	var missing time.Duration
	for _, d := range l.owed {
		if l.latest.Sub(d.at) <= longestHeld || !callEnded && l.entered-d.number < copyWindow {
			break
		}
		overdue, missing = overdue+1, missing+d.unsent
	}
	// Where packets cannot be matched, a buffer that has grown looks like a few drops.
	l.drops = l.drops || missing > longestHeld
	if !l.drops && !l.unchanged {
		return
	}
	for _, d := range l.owed[:overdue] {
		l.fraction += d.unsent
		if l.fraction >= d.audio {
			l.fraction -= d.audio
			unsent(d.at)
		}
	}
	l.owed = slices.Delete(l.owed, 0, overdue)
}
