package quality

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/inrecord"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/emodel"
)

// path is what some stretch of the network did to some packets: all that the
// E-model and the verdict need.
type path struct {
	// packets is 0 if nothing is known of the path.
	packets int64
	// lost and discarded are fractions of packets.
	lost, discarded float64
	burstRatio      float64
	jitter          time.Duration
	hasJitter       bool

	// rtt is valid if hasRTT.
	rtt    time.Duration
	hasRTT bool
	// endSystem is the delay of filling, encoding and buffering a packet.
	endSystem time.Duration
	// buffer is the de-jitter buffer's part of that, and growth what jitter added to it.
	buffer, growth time.Duration
	// codec is nil for media other than audio. Unless scored, it only serves to weigh
	// faults: the real one is unknown, or carries no speech.
	codec  *emodel.Codec
	scored bool
}

func (p path) rated() bool { return p.packets > 0 && p.codec != nil }

func (p path) lossPercent() float64 { return 100 * min(p.lost+p.discarded, 1) }

func (p path) mouthToEar() time.Duration { return p.rtt/2 + p.endSystem }

func (p path) listening() emodel.Rating { return p.codec.Listening(p.lossPercent(), p.burstRatio) }

func (p path) conversational() emodel.Rating {
	return p.codec.Conversational(p.lossPercent(), p.burstRatio, p.mouthToEar())
}

func (p path) scores() record.Scores {
	var s record.Scores
	if !p.rated() || !p.scored {
		return s
	}
	listening := p.listening()
	s.RFactor, s.MOSLQ = new(inrecord.Round(listening.R, 1)), new(inrecord.Round(listening.MOS, 2))
	if p.hasRTT {
		conversational := p.conversational()
		s.RFactorCQ, s.MOSCQ = new(inrecord.Round(conversational.R, 1)), new(inrecord.Round(conversational.MOS, 2))
	}
	return s
}

// then returns the whole of p followed by onward, as far as that is known.
func (p path) then(onward path) path {
	p.rtt, p.hasRTT = p.rtt+onward.rtt, p.hasRTT || onward.hasRTT
	if onward.packets == 0 {
		return p
	}
	added := (1 - p.lost) * onward.lost
	if bad := p.lost + p.discarded; bad+added > 0 {
		p.burstRatio = (bad*p.burstRatio + added*onward.burstRatio) / (bad + added)
	}
	p.lost += added
	p.discarded += onward.discarded
	return p
}

// without returns p with a share of what it delivers lost in runs.
func (p path) without(share float64) path {
	const inRuns = 2 // the most that G.107 is validated for under heavy loss
	return p.then(path{packets: 1, lost: share, burstRatio: inRuns})
}

// pool returns p and other, two sets of packets on the same path, as one. The
// larger set's codec stands for both, if it is scored.
func (p path) pool(other path) path {
	if other.scored && !p.scored && other.packets > 0 || other.packets > p.packets && other.scored == p.scored || p.packets == 0 {
		p, other = other, p
	}
	if other.packets == 0 {
		return p
	}
	share := float64(other.packets) / float64(p.packets+other.packets)
	mix := func(a, b, share float64) float64 { return a + (b-a)*share }
	// Burstiness belongs to the bad packets, however many good ones surround them.
	if bad := mix(p.lossPercent(), other.lossPercent(), share); bad > 0 {
		p.burstRatio = mix(p.burstRatio, other.burstRatio, other.lossPercent()*share/bad)
	}
	p.packets += other.packets
	p.lost = mix(p.lost, other.lost, share)
	p.discarded = mix(p.discarded, other.discarded, share)
	mixTimes := func(a, b time.Duration) time.Duration { return time.Duration(mix(float64(a), float64(b), share)) }
	p.jitter, p.endSystem = mixTimes(p.jitter, other.jitter), mixTimes(p.endSystem, other.endSystem)
	p.buffer, p.growth = mixTimes(p.buffer, other.buffer), mixTimes(p.growth, other.growth)
	return p
}
