package standing

import (
	"github.com/xrsbc/xrsbc/internal/legaudio"
	"github.com/xrsbc/xrsbc/store/record"
)

const (
	// minPackets is the least audio that is scored: a second, at 20 ms a packet.
	minPackets = 50
	// worstMOS is the foot of the scale, and the score of audio that never came.
	worstMOS = 1.0
)

// calleeScore returns the listening MOS of the worse direction of the callee's leg,
// if the call shows how good that leg is. least is the score below which audio is bad.
func calleeScore(call *record.Call, least float64) (mos float64, ok bool) {
	// Bad audio from the caller may come back, as from an echo test, and a callee
	// that waits to hear before it sends is silent for a silent caller.
	fromCaller, _ := legaudio.Of(call, record.Caller)
	if mos, ok := pathScore(call, record.Caller, record.Inbound, fromCaller); ok && mos < least {
		return 0, false
	}
	inbound, outbound := legaudio.Of(call, record.Callee)
	in, hasIn := pathScore(call, record.Callee, record.Inbound, inbound)
	out, hasOut := pathScore(call, record.Callee, record.Outbound, outbound)
	if hasOut && (!hasIn || out < in) {
		return out, true
	}
	return in, hasIn
}

// pathScore scores one direction of a leg, with the time for which audio was missing at worstMOS.
func pathScore(call *record.Call, leg record.Role, way record.Direction, p legaudio.Path) (mos float64, ok bool) {
	var missingMS int64
	for _, f := range call.Findings {
		if f.Cause == record.NoMedia && f.Leg == leg && f.Direction != nil && *f.Direction == way {
			missingMS += f.DurationMS
		}
	}
	if p.Scored < minPackets {
		return worstMOS, missingMS > 0 && p.Expected < minPackets
	}
	missing := min(float64(missingMS)/float64(max(call.EndedAt.Sub(call.StartedAt).Milliseconds(), 1)), 1)
	return p.MOS - missing*(p.MOS-worstMOS), true
}
