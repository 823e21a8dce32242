package standing

import (
	"github.com/xrsbc/xrsbc/internal/legaudio"
	"github.com/xrsbc/xrsbc/store/record"
)

// calleeScore returns the listening MOS of the worse direction of the callee's leg,
// if the call shows how good that leg is. least is the score below which audio is bad.
func calleeScore(call *record.Call, least float64) (mos float64, ok bool) {
	// Bad audio from the caller may come back, as from an echo test, and a callee
	// that waits to hear before it sends is silent for a silent caller.
	if fromCaller, _ := legaudio.Measure(call, record.Caller); fromCaller.MOS != nil && *fromCaller.MOS < least {
		return 0, false
	}
	switch in, out := legaudio.Measure(call, record.Callee); {
	case out.MOS != nil && (in.MOS == nil || *out.MOS < *in.MOS):
		return *out.MOS, true
	case in.MOS != nil:
		return *in.MOS, true
	}
	return 0, false
}
