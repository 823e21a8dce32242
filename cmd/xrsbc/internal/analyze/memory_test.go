package analyze

import (
	"bytes"
	"context"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/store/record"
)

// It is not parallel, because it weighs the whole heap.
func TestCallsWithNoBYETakeLittleMemory(t *testing.T) {
	const calls = 1000
	liveHeap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	for packets, most := range map[int]int64{0: 6_000, 3: 12_000} {
		s := scene{TB: t}
		for n := range calls {
			at, alice, bob := time.Duration(n)*second, fmt.Sprint("198.51.100.1:", 10000+2*n), fmt.Sprint("198.51.100.2:", 10000+2*n)
			s.connect(at, fmt.Sprint(n), sdp(alice), sdp(bob))
			s.rtp(at+200*ms, alice, bob, 1, packets)
			s.rtp(at+200*ms, bob, alice, 2, packets)
		}
		file := s.file()
		before, each := liveHeap(), int64(0)
		_, err := Run(t.Context(), bytes.NewReader(file), func(*record.Call) error {
			each = (liveHeap() - before) / calls
			return context.Canceled
		})
		runtime.KeepAlive(s.frames)
		if err == nil || each < 1000 || each > most {
			t.Errorf("with %d packets each way, a call takes %d bytes, want up to %d (%v)", packets, each, most, err)
		}
	}
}
