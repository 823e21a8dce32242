package hep

import (
	"cmp"
	"encoding/binary"
	"encoding/json"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/compound"
)

// rtcpReport is a compound RTCP packet in the JSON that Homer reads. Every value
// is as on the wire.
type rtcpReport struct {
	Sender struct {
		NTPSeconds uint32 `json:"ntp_timestamp_sec"`
		// NTPFraction is in 1/2³² s, in spite of its name.
		NTPFraction  uint32 `json:"ntp_timestamp_usec"`
		RTPTimestamp uint32 `json:"rtp_timestamp"`
		Packets      uint32 `json:"packets"`
		Octets       uint32 `json:"octets"`
	} `json:"sender_information"`
	SSRC        uint32          `json:"ssrc"`
	Type        rtcp.PacketType `json:"type"`
	ReportCount int             `json:"report_count"`
	Receptions  []reception     `json:"report_blocks"`
	// VoIPMetrics has type 0 if there were none.
	VoIPMetrics voipMetrics `json:"report_blocks_xr"`
	SDESSource  uint32      `json:"sdes_ssrc"`
}

type reception struct {
	Source          uint32 `json:"source_ssrc"`
	FractionLost    uint8  `json:"fraction_lost"`
	PacketsLost     int64  `json:"packets_lost"`
	HighestSequence uint32 `json:"highest_seq_no"`
	Jitter          uint32 `json:"ia_jitter"`
	LastSR          uint32 `json:"lsr"`
	SinceLastSR     uint32 `json:"dlsr"`
}

// voipMetrics is laid out as the start of block 7 is (RFC 3611 §4.7).
type voipMetrics struct {
	Type           uint8 `json:"type"`
	_              [3]byte
	Source         uint32 `json:"id"`
	LossRate       uint8  `json:"fraction_lost"`
	DiscardRate    uint8  `json:"fraction_discard"`
	BurstDensity   uint8  `json:"burst_density"`
	GapDensity     uint8  `json:"gap_density"`
	BurstDuration  uint16 `json:"burst_duration"`
	GapDuration    uint16 `json:"gap_duration"`
	RoundTrip      uint16 `json:"round_trip_delay"`
	EndSystemDelay uint16 `json:"end_system_delay"`
}

// rtcpJSON reports false for a datagram with nothing that Homer would show.
func rtcpJSON(datagram []byte) ([]byte, bool) {
	c := compound.Parse(datagram)
	r := rtcpReport{Receptions: []reception{}}
	for _, p := range c.Packets {
		r.add(p)
	}
	for _, block := range c.Usable {
		if uint8(block.Type()) == rtcp.VoIPMetricsReportBlockType && r.VoIPMetrics.Type == 0 {
			_, _ = binary.Decode(block, wire, &r.VoIPMetrics) // A usable block is long enough.
		}
	}
	if r.Type != rtcp.TypeSenderReport && r.ReportCount == 0 && r.VoIPMetrics.Type == 0 {
		return nil, false
	}
	text, err := json.Marshal(r)
	return text, err == nil
}

func (r *rtcpReport) add(p compound.Packet) {
	if r.Type == 0 && (p.IsReport() || p.Type == rtcp.TypeExtendedReport) {
		r.Type, r.SSRC = p.Type, p.Sender()
		if p.Type == rtcp.TypeSenderReport {
			const senderInfo = 8                                      // its offset (RFC 3550 §6.4.1), with the fields in this order
			_, _ = binary.Decode(p.Raw[senderInfo:], wire, &r.Sender) // Parse has checked the length.
		}
	}
	for b := range p.Receptions() {
		r.ReportCount++
		r.Receptions = append(r.Receptions, reception{
			Source: b.SSRC, FractionLost: b.FractionLost, PacketsLost: b.CumulativeLost(),
			HighestSequence: b.LastSequenceNumber, Jitter: b.Jitter, LastSR: b.LastSenderReport, SinceLastSR: b.Delay,
		})
	}
	if p.Type == rtcp.TypeSourceDescription {
		for source := range p.CNAMEs() {
			r.SDESSource = cmp.Or(r.SDESSource, source)
		}
	}
}
