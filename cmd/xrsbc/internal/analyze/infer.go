package analyze

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// Without SDP, only its packets can tell what a dynamic payload type is. The meter
// needs that from the first of them, so a call's packets wait while it is worked out.

const (
	// inferenceTime is long enough for jitter not to blur 44,100 Hz into 48,000.
	inferenceTime = 4 * time.Second
	// shortestEvidence is the least time that a clock rate is taken from.
	shortestEvidence = 500 * time.Millisecond
	// stretches is how many parts that evidence is cut into.
	stretches = 4
	// maxWaitingPackets bounds the packets that wait, over all calls.
	maxWaitingPackets = 500_000
)

// usualRates are the clock rates that audio and video use.
var usualRates = []float64{8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 90000}

// inference is the payload types of a call that has no SDP.
type inference struct {
	// inferred is indexed by sender and payload type.
	inferred [2][128]bool
	waiting  []waitingPacket
}

// waitingPacket is RTP or, if it has a datagram, RTCP of which only At is set.
type waitingPacket struct {
	meter.Observation
	from     packet.Side
	datagram []byte
}

func (n *inference) knows(from packet.Side, payloadType uint8) bool {
	return n.inferred[from][payloadType] || sdpxr.StaticFormat(payloadType).ClockRate != 0
}

// delayRTP reports whether a packet must wait, and if so keeps it.
func (a *analyzer) delayRTP(r route, o *meter.Observation) bool {
	n := r.call.inference
	if n == nil || len(n.waiting) == 0 && n.knows(r.from, o.PayloadType) {
		return false
	}
	a.delay(r.call, waitingPacket{Observation: keep(o), from: r.from})
	return true
}

// delayRTCP keeps a datagram in its place among any packets that wait.
func (a *analyzer) delayRTCP(r route, at time.Time, datagram []byte) bool {
	if n := r.call.inference; n == nil || len(n.waiting) == 0 {
		return false
	}
	a.delay(r.call, waitingPacket{meter.Observation{At: at}, r.from, bytes.Clone(datagram)})
	return true
}

func (a *analyzer) delay(c *call, p waitingPacket) {
	n := c.inference
	n.waiting = append(n.waiting, p)
	a.waiting++
	if a.waiting > maxWaitingPackets || p.At.Sub(n.waiting[0].At) >= inferenceTime {
		a.measureWaiting(c, a.waiting > maxWaitingPackets)
	}
}

// measureWaiting infers what it can, and measures the packets that waited. Unless
// all must go, it stops at a type that came too lately to have had its time.
func (a *analyzer) measureWaiting(c *call, all bool) {
	n, line := c.inference, c.lines[0].quality
	var tried [2][128]bool
	done := 0
	for ; done < len(n.waiting); done++ {
		p := &n.waiting[done]
		if p.datagram != nil {
			line.RTCP(p.from, p.At, p.datagram)
			continue
		}
		if !n.knows(p.from, p.PayloadType) && !tried[p.from][p.PayloadType] {
			if !all && n.waiting[len(n.waiting)-1].At.Sub(p.At) < inferenceTime {
				break
			}
			tried[p.from][p.PayloadType] = true
			if format, ok := inferFormat(n.waiting[done:]); ok {
				n.inferred[p.from][p.PayloadType] = true
				line.Offer(p.from.Other(), &sdpxr.Media{Formats: []sdpxr.Format{format}})
			}
		}
		line.RTP(p.from, &p.Observation)
	}
	a.waiting -= done
	n.waiting = append([]waitingPacket(nil), n.waiting[done:]...)
}

// inferFormat tells the first packet's format from it and those like it.
func inferFormat(waiting []waitingPacket) (format sdpxr.Format, ok bool) {
	first := &waiting[0]
	var packets []*meter.Observation
	for i := range waiting {
		if p := &waiting[i]; p.datagram == nil && p.from == first.from && p.SSRC == first.SSRC && p.PayloadType == first.PayloadType {
			packets = append(packets, &p.Observation)
		}
	}
	format.PayloadType = first.PayloadType
	if areEvents(packets) {
		format.Name = telephoneEvent
		return format, true
	}
	format.ClockRate = clockRate(packets)
	return format, format.ClockRate != 0
}

// areEvents reports whether packets are telephone events, which have four bytes
// and repeat their timestamp (RFC 4733 §2.3, §2.5.1.2).
func areEvents(packets []*meter.Observation) bool {
	const eventSize, longestTag = 4, 16 // of SRTP
	repeats := false
	for i, p := range packets {
		if p.Size != packets[0].Size || p.Size < eventSize || p.Size > eventSize+longestTag {
			return false
		}
		repeats = repeats || i > 0 && p.Timestamp == packets[i-1].Timestamp && p.Sequence != packets[i-1].Sequence
	}
	return repeats || packets[0].Size == eventSize
}

// clockRate returns the usual rate at which timestamps keep up with arrivals, or 0.
func clockRate(packets []*meter.Observation) uint32 {
	const tolerance = 0.1
	span := packets[len(packets)-1].At.Sub(packets[0].At)
	if len(packets) < stretches || span < shortestEvidence {
		return 0
	}
	best := slices.MinFunc(usualRates, func(a, b float64) int { return cmp.Compare(drift(packets, a), drift(packets, b)) })
	if drift(packets, best) > tolerance*span.Seconds()/stretches {
		return 0
	}
	return uint32(best)
}

// drift returns how many seconds the transit time would change from one stretch of
// packets to the next, at a given clock rate. It takes each stretch's quickest packet,
// which jitter leaves alone, and the median change, which a jump in the timestamps does.
func drift(packets []*meter.Observation, rate float64) float64 {
	quickest := slices.Repeat([]float64{math.Inf(1)}, stretches)
	for i, p := range packets {
		transit := p.At.Sub(packets[0].At).Seconds() - float64(int32(p.Timestamp-packets[0].Timestamp))/rate
		stretch := i * stretches / len(packets)
		quickest[stretch] = min(quickest[stretch], transit)
	}
	changes := make([]float64, stretches-1)
	for i := range changes {
		changes[i] = math.Abs(quickest[i+1] - quickest[i])
	}
	slices.Sort(changes)
	return changes[len(changes)/2]
}
