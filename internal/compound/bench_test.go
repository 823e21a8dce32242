package compound

import (
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/xr"
)

const voipMetrics = "07000008 00000002 00000000 00000000 00000000 7f7f7f10 7f7f7f7f 00000000 00000000"

// BenchmarkRead reads of a phone's compound what the relay does.
func BenchmarkRead(b *testing.B) {
	datagram := fromHex(b, "81c8000c 00000001 0000000200000003 00000004 00000005 00000006",
		"00000002 00000000 00000064 00000000 00000000 00000000", sdes, "80cf000a 00000001", voipMetrics)
	var c Compound
	b.ReportAllocs()
	for b.Loop() {
		c.Load(datagram)
		c.Packets[0].SenderClock()
		for r := range c.Packets[0].Receptions() {
			if r.CumulativeLost() != 0 {
				b.Fatal("nothing was lost")
			}
		}
	}
}

func BenchmarkAppendXR(b *testing.B) {
	for name, block := range map[string]string{"VoIP metrics": voipMetrics, "1 kB": "c80000ff" + strings.Repeat("00000000", 255)} {
		b.Run(name, func(b *testing.B) {
			blocks, dst := []xr.Block{fromHex(b, block)}, make([]byte, 0, 1200)
			b.ReportAllocs()
			for b.Loop() {
				AppendXR(dst, 1, blocks)
			}
		})
	}
}
