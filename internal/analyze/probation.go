package analyze

import (
	"bytes"
	"time"

	"github.com/xrsbc/xrsbc/internal/capture"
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
	// maxHeld packets are kept, to be measured once their source is proved.
	maxHeld = 16
	// maxCandidates sources can be on probation at once.
	maxCandidates = 8192
)

type candidateKey struct {
	flow
	ssrc uint32
}

// candidate is a source on probation.
type candidate struct {
	held    []heldPacket
	highest uint16
	steps   int
}

type heldPacket struct {
	meter.Observation
	tap capture.Tap
}

// probation returns a source's packets so far once they prove it to be RTP,
// and nil until then.
func (a *analyzer) probation(f flow, tap capture.Tap, o *meter.Observation) []heldPacket {
	key := candidateKey{f, o.SSRC}
	c := a.candidates.get(key)
	if c == nil || len(c.held) == maxHeld || o.At.Sub(c.held[len(c.held)-1].At) > probationTime {
		c = &candidate{highest: o.Sequence}
		a.candidates.put(key, c)
	}
	held := heldPacket{*o, tap}
	held.Payload = bytes.Clone(o.Payload[:min(len(o.Payload), meter.SampleBytes)])
	c.held = append(c.held, held)

	switch step := int16(o.Sequence - c.highest); {
	case step > longestStep || step < -longestStep:
		c.highest, c.steps = o.Sequence, 0
	case step > 0:
		c.highest = o.Sequence
		c.steps++
	}
	if c.steps < probationSteps {
		return nil
	}
	a.candidates.forget(key)
	return c.held
}
