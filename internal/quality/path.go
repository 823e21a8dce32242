package quality

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/decimal"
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

	// rtt is valid if hasRTT.
	rtt    time.Duration
	hasRTT bool
	// endSystem is the delay of filling, encoding and buffering a packet.
	endSystem time.Duration
	// codec is nil for media that the E-model does not rate.
	codec *emodel.Codec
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
	if !p.rated() {
		return s
	}
	listening := p.listening()
	s.RFactor, s.MOSLQ = new(decimal.Round(listening.R, 1)), new(decimal.Round(listening.MOS, 2))
	if p.hasRTT {
		conversational := p.conversational()
		s.RFactorCQ, s.MOSCQ = new(decimal.Round(conversational.R, 1)), new(decimal.Round(conversational.MOS, 2))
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

// pool returns p and other, two sets of packets on the same path, as one. The
// larger set's codec stands for both.
func (p path) pool(other path) path {
	if other.packets > p.packets {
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
	p.jitter = time.Duration(mix(float64(p.jitter), float64(other.jitter), share))
	return p
}
