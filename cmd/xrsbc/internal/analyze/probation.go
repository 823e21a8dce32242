package analyze

import (
	"bytes"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// A quarter of random datagrams have RTP's version bits, so a source that no
// SDP announced must first show a rising sequence number (RFC 3550 §A.1).
const (
	// probationSteps rises, each of at most longestStep, prove a source.
	probationSteps = 3
	longestStep    = 16
	// probationTime is the longest wait for the next packet. It allows for comfort noise.
	probationTime = 30 * time.Second
	// maxHeld packets are kept for a pair of ports, to be measured once a source there is proved.
	maxHeld = 32
	// maxCandidates pairs of ports can be on probation at once.
	maxCandidates = 8192
)

// candidate is what has passed, either way, between two ports that are on probation.
type candidate []heldPacket

type heldPacket struct {
	meter.Observation
	place
}

// keep returns a copy of o that outlasts the capture's buffer.
func keep(o *meter.Observation) meter.Observation {
	kept := *o
	kept.Payload = bytes.Clone(o.Payload[:min(len(o.Payload), meter.SampleBytes)])
	return kept
}

// probation returns all the packets so far between two ports once some prove to
// be RTP, and nil until then.
func (a *analyzer) probation(at place, o *meter.Observation) []heldPacket {
	key := at.flow
	if key.src.Compare(key.dst) > 0 {
		key = key.reverse()
	}
	c := a.candidates.Get(key)
	if c != nil && o.At.Sub(c[len(c)-1].At) > probationTime {
		c = nil
	}
	c = append(slices.Delete(c, 0, max(len(c)+1-maxHeld, 0)), heldPacket{keep(o), at})
	a.candidates.Put(key, c)
	a.summary.OtherUDP++
	if !c.proves(at.flow, o.SSRC) {
		return nil
	}
	a.summary.OtherUDP -= int64(len(c))
	a.candidates.Delete(key)
	return c
}

func (c candidate) proves(f flow, ssrc uint32) bool {
	var highest uint16
	steps := -1
	for i := range c {
		p := &c[i]
		if p.SSRC != ssrc || p.flow != f {
			continue
		}
		switch step := int16(p.Sequence - highest); {
		case steps < 0 || step > longestStep || step < -longestStep:
			highest, steps = p.Sequence, 0
		case step > 0:
			highest = p.Sequence
			steps++
		}
	}
	return steps >= probationSteps
}
