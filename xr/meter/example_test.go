package meter_test

import (
	"fmt"
	"time"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// Of ten packets, two never come, one comes twice, and one comes after its successor.
func Example() {
	stream, now := meter.New(meter.Config{}), time.Unix(0, 0)
	for _, n := range []uint16{0, 1, 2, 2, 5, 7, 6, 8, 9} {
		now = now.Add(20 * time.Millisecond)
		packet := meter.Observation{At: now, Sequence: n, Timestamp: 160 * uint32(n), Size: 160}
		stream.Observe(&packet, meter.Format{Name: "PCMU", ClockRate: 8000})
	}
	s := stream.Stats()
	fmt.Printf("expected %d, lost %d, duplicated %d, reordered %d\n", s.Expected, s.Lost, s.Duplicates, s.Reordered)
	// Output: expected 10, lost 2, duplicated 1, reordered 1
}
