package trial

import (
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/meter"
)

const ringingFrom = 300 * ms

// endpoint is a phone or a gateway.
type endpoint struct {
	*call
	party
	side           packet.Side
	toSBC, fromSBC *route
	filler         []byte

	ssrc, timestamp uint32
	sequence        uint16
	packets, octets uint32
	// sampled is when the frame with that timestamp began, and sent when the latest packet left.
	sampled, sent time.Duration
	// talking is the speaker's state until turnEnds, and inSpurt whether the last frame was sent whole.
	talking, inSpurt bool
	turnEnds         time.Duration
	// digit is the timestamp of the DTMF digit that is being sent, if inDigit.
	digit   uint32
	inDigit bool

	sources []*source
	// reported holds when its last two reports left, the latest first.
	reported [2]time.Duration
	skipAt   time.Duration
}

func newEndpoint(c *call, side packet.Side) *endpoint {
	e := &endpoint{
		call: c, party: c.parties[side], side: side, filler: c.style.filler(c.packetTime),
		toSBC: c.routes[path{side, record.Inbound}], fromSBC: c.routes[path{side, record.Outbound}],
		skipAt: c.between(c.answer, c.end),
	}
	e.chooseSSRC()
	if e.newSSRC > 0 {
		c.at(e.newSSRC, e.chooseSSRC)
	}
	begins := c.answer + e.lag
	if c.ringback {
		begins = ringingFrom + e.lag
	}
	c.at(begins, e.frame)
	if e.habit != absent {
		c.at(begins+c.between(1250*ms, 3750*ms), e.report) // the first interval is halved: RFC 3550 §6.2
		c.at(c.end-100*ms, e.bye)
	}
	return e
}

func (e *endpoint) chooseSSRC() {
	e.ssrc, e.sequence, e.timestamp = e.Uint32(), uint16(e.Uint32()), e.Uint32()
	e.packets, e.octets, e.inSpurt, e.inDigit = 0, 0, false, false
}

// ticks converts a time to the RTP clock.
func (e *endpoint) ticks(d time.Duration) uint32 {
	return uint32(int64(d) * int64(e.style.clockRate) / int64(sec))
}

// hears returns what there is to send now, which is "" for nothing at all, and whether VAD would pass it.
func (e *endpoint) hears() (_ sound, active bool) {
	if e.now >= e.turnEnds {
		e.talking = !e.talking
		e.turnEnds = e.now + min(300*ms+time.Duration(e.ExpFloat64()*float64(sec)), longestPause)
	}
	switch known := e.now - e.lag; {
	case e.mute.has(e.now), known < e.answer && e.side == packet.Caller:
		return "", false
	case known < e.answer && known%(6*sec) < 2*sec:
		return tone, true
	case known < e.answer:
		return zeros, false
	case e.hold.has(known) && e.holdMusic && e.side == e.holder:
		return music, true
	case e.hold.has(known):
		return "", false
	case e.pauses.has(e.now):
		return e.background, false
	case e.talking || slices.ContainsFunc(e.talks, func(s span) bool { return s.has(e.now) }):
		return e.voice, true
	}
	return e.background, false
}

// frame sends what one packet time calls for.
func (e *endpoint) frame() {
	e.at(e.now+time.Duration(float64(e.packetTime)/(1+e.clockError)), e.frame)
	e.timestamp, e.sampled = e.timestamp+e.ticks(e.packetTime), e.now
	heard, active := e.hears()
	s, wasInSpurt := &e.style, e.inSpurt
	e.inSpurt = false
	switch {
	case heard == "":
	case e.dial():
		e.inSpurt = wasInSpurt
	case active || !s.suppresses:
		payload := e.filler
		if clip := clips[s.payloadType][heard]; clip != nil {
			payload = clip[int(e.timestamp)%(clipSamples-len(payload)):][:len(payload)]
		}
		e.send(s.payloadType, e.timestamp, !wasInSpurt, payload)
		e.inSpurt = true
	case s.sid == nil:
	case wasInSpurt, s.refresh > 0 && e.now-e.sent > s.refresh-e.packetTime/2,
		s.encoding == "G729" && e.oneIn(60): // Annex B sends another when the noise changes
		payloadType := s.payloadType
		if s.isG711() {
			payloadType = comfortNoise
		}
		e.send(payloadType, e.timestamp, false, s.sid)
	}
}

// dial sends DTMF in place of the frame, if it is time to (RFC 4733 §2.5.1).
func (e *endpoint) dial() bool {
	pressed := e.dials.has(e.now) && (e.now-e.dials.from)%(300*ms) < 100*ms
	if !pressed && !e.inDigit {
		return false
	}
	first := !e.inDigit
	if first {
		e.digit = e.timestamp
	}
	e.inDigit = pressed
	length, volume, copies := e.timestamp-e.digit+e.ticks(e.packetTime), byte(10), 1
	if !pressed {
		volume, copies = 0x80|volume, 3
	}
	for range copies {
		e.send(telephoneEvent, e.digit, first, []byte{5, volume, byte(length >> 8), byte(length)})
	}
	return true
}

func (e *endpoint) send(payloadType uint8, timestamp uint32, marker bool, payload []byte) {
	e.sequence++
	e.packets, e.octets, e.sent = e.packets+1, e.octets+uint32(len(payload)), e.now
	e.sendRTP(e, &meter.Observation{
		SSRC: e.ssrc, Sequence: e.sequence, Timestamp: timestamp, PayloadType: payloadType,
		Marker: marker, Payload: payload, Size: uint16(len(payload)), TTL: 60,
	})
}
