package xr_test

import (
	"fmt"
	"log"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/xr"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// A pion program measures a stream that loses one packet in eight, and reports on it.
func Example() {
	stream, now := meter.New(meter.Config{}), time.Unix(0, 0)
	for n := range uint16(64) {
		now = now.Add(20 * time.Millisecond)
		if n%8 != 4 {
			packet := meter.Observation{At: now, SSRC: 7, Sequence: n, Timestamp: 160 * uint32(n), Size: 160}
			stream.Observe(&packet, meter.Format{Name: "PCMU", ClockRate: 8000})
		}
	}
	measured := xr.Measurement{SSRC: 7, At: now, Stats: stream.Stats(), Interval: stream.NextInterval(now)}

	report := rtcp.ExtendedReport{SenderSSRC: 1}
	for _, block := range xr.Make(&measured, []xr.Request{{Token: "voip-metrics"}, {Token: "burst-gap-loss"}}, 1200) {
		report.Reports = append(report.Reports, block.ToPion())
		fmt.Printf("block %d is a %T\n", block.Type(), block.ToPion())
	}
	fmt.Println("lost, in 256ths:", report.Reports[0].(*rtcp.VoIPMetricsReportBlock).LossRate)
	// Output:
	// block 7 is a *rtcp.VoIPMetricsReportBlock
	// block 14 is a *rtcp.UnknownReportBlock
	// block 20 is a *rtcp.UnknownReportBlock
	// lost, in 256ths: 32
}

// In a block 7, a level is signed, and 127 means that the sender does not know.
func ExampleBlock_VoIPMetrics() {
	block, err := xr.FromPion(&rtcp.VoIPMetricsReportBlock{LossRate: 64, SignalLevel: 256 - 20, MOSLQ: 41, MOSCQ: 127})
	if err != nil {
		log.Fatal(err)
	}
	if m, ok := block.VoIPMetrics(); ok {
		fmt.Printf("loss %v, signal %+v\nMOS-LQ %+v, MOS-CQ %+v\n", m.LossRate, m.SignalLevel, m.MOSLQ, m.MOSCQ)
	}
	// Output:
	// loss 0.25, signal {Value:-20 Known:true}
	// MOS-LQ {Value:4.1 Known:true}, MOS-CQ {Value:0 Known:false}
}
