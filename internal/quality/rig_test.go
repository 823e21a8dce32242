package quality

import (
	"math"
	"testing"
	"time"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
	"github.com/xrsbc/xrsbc/xr/meter"
)

const (
	caller = packet.Caller
	callee = packet.Callee

	packetTime = 20 * time.Millisecond
)

var (
	start = time.Unix(1_700_000_000, 0)
	ssrcs = [2]uint32{0x1111, 0x2222}
)

// rig is an answered call with one audio line, on a simulated clock.
type rig struct {
	t    *testing.T
	call *Call
	line *Line
	// sent counts the packet times that have passed, and is the next sequence number.
	sent int
	// lost and late impair the packets on their way in from each side.
	lost [2]func(seq int) bool
	late [2]func(seq int) time.Duration
	// payloadType and ticks are those of each packet.
	payloadType uint8
	ticks       int
}

func parseMedia(t *testing.T, lines string) *sdpxr.Media {
	t.Helper()
	body, err := sdpxr.Parse([]byte("v=0\nc=IN IP4 127.0.0.1\n" + lines + "\n"))
	if err != nil {
		t.Fatal(err)
	}
	return &body.Media[0]
}

func newRig(t *testing.T, cfg Config) *rig {
	r := &rig{t: t, call: NewCall(&cfg), ticks: 160}
	r.line = r.call.AddLine()
	r.describe("m=audio 4000 RTP/AVP 0", "m=audio 4000 RTP/AVP 0")
	r.call.Answered(start)
	return r
}

func (r *rig) describe(callerSDP, calleeSDP string) {
	r.line.Describe(r.now(), [2]*sdpxr.Media{parseMedia(r.t, callerSDP), parseMedia(r.t, calleeSDP)})
}

func (r *rig) now() time.Time { return start.Add(time.Duration(r.sent) * packetTime) }

// talk has both sides send a number of packets.
func (r *rig) talk(packets int) {
	for range packets {
		for _, from := range packet.Sides {
			if r.lost[from] == nil || !r.lost[from](r.sent) {
				r.send(from, ssrcs[from])
			}
		}
		r.sent++
	}
}

func (r *rig) send(from packet.Side, ssrc uint32) {
	at := r.now()
	if r.late[from] != nil {
		at = at.Add(r.late[from](r.sent))
	}
	r.line.RTP(from, &meter.Observation{
		At: at, SSRC: ssrc, Sequence: uint16(r.sent), Timestamp: uint32(r.sent * r.ticks),
		PayloadType: r.payloadType, Size: 160, TTL: 60,
	})
}

func marshal(t *testing.T, packets ...rtcp.Packet) []byte {
	t.Helper()
	datagram, err := rtcp.Marshal(packets)
	if err != nil {
		t.Fatal(err)
	}
	return datagram
}

// receiverReport has a side report on the other's stream, by default up to its latest packet.
func (r *rig) receiverReport(from packet.Side, block rtcp.ReceptionReport) {
	block.SSRC = ssrcs[from.Other()]
	if block.LastSequenceNumber == 0 {
		block.LastSequenceNumber = uint32(r.sent - 1)
	}
	r.line.RTCP(from, r.now(), marshal(r.t, &rtcp.ReceiverReport{SSRC: ssrcs[from], Reports: []rtcp.ReceptionReport{block}}))
}

// senderReport has a side send an SR, and returns what its peer would echo.
func (r *rig) senderReport(from packet.Side) uint32 {
	ntp := uint64(0xE000_0001+r.sent) << 32
	r.line.RTCP(from, r.now(), marshal(r.t, &rtcp.SenderReport{SSRC: ssrcs[from], NTPTime: ntp}))
	return uint32(ntp >> 16)
}

// roundTrip shows a side's leg to take a whole number of packet times.
func (r *rig) roundTrip(side packet.Side, rtt time.Duration) {
	echo := r.senderReport(side.Other())
	r.talk(int((rtt + time.Second) / packetTime))
	r.receiverReport(side, rtcp.ReceptionReport{LastSenderReport: echo, Delay: 1 << 16})
}

func (r *rig) voipMetrics(from packet.Side, block rtcp.VoIPMetricsReportBlock) {
	block.SSRC = ssrcs[from.Other()]
	r.line.RTCP(from, r.now(), marshal(r.t, &rtcp.ExtendedReport{SenderSSRC: ssrcs[from], Reports: []rtcp.ReportBlock{&block}}))
}

func (r *rig) record() *record.Call {
	rec := record.New(start, start, r.now())
	rec.Legs = []record.Leg{record.NewLeg(record.Caller), record.NewLeg(record.Callee)}
	r.call.Fill(rec)
	return rec
}

func every(n int) func(int) bool { return func(seq int) bool { return seq%n == n/2 } }

func always(int) bool { return true }

func wantNear(t *testing.T, name string, got *float64, want, tolerance float64) {
	t.Helper()
	if got == nil {
		t.Errorf("%s is unknown, want %v", name, want)
	} else if math.Abs(*got-want) > tolerance {
		t.Errorf("%s = %v, want %v", name, *got, want)
	}
}
