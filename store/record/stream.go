package record

import "time"

// Stream describes the RTP that one peer sent under one SSRC.
type Stream struct {
	From  Role   `json:"from"`
	Media string `json:"media"`
	SSRC  uint32 `json:"ssrc"`
	// Codec is the encoding that carried the most packets.
	Codec     *string   `json:"codec"`
	ClockRate *uint32   `json:"clock_rate"`
	StartedAt time.Time `json:"started_at"`
	EndedAt   time.Time `json:"ended_at"`

	Measured Measured `json:"measured"`
	// Reported holds the receiving endpoint's latest claims, in units, under
	// "rr" or an rtcp-xr token name. It is nil if that endpoint made none.
	Reported map[string]map[string]any `json:"reported"`
	// Onward is nil without reports from the receiving endpoint.
	Onward   *Onward    `json:"onward"`
	Timeline []Interval `json:"timeline"`
}

// Measured is what the SBC saw of a stream as it arrived.
type Measured struct {
	PacketsExpected int64 `json:"packets_expected"`
	// PacketsReceived counts distinct sequence numbers.
	PacketsReceived  int64 `json:"packets_received"`
	PacketsLost      int64 `json:"packets_lost"`
	PacketsDuplicate int64 `json:"packets_duplicate"`
	PacketsReordered int64 `json:"packets_reordered"`
	// PacketsDiscarded came too late or too early for the emulated buffer.
	PacketsDiscarded *int64 `json:"packets_discarded"`
	// PacketsUnobserved were relayed but not measured, or were dropped by the SBC
	// itself. They are in no other count.
	PacketsUnobserved int64 `json:"packets_unobserved"`
	// PacketsStray came far too late, or fitted no sequence. They too are in no other count.
	PacketsStray int64 `json:"packets_stray"`
	// PayloadBytes is the RTP payload of every packet that was measured.
	PayloadBytes int64 `json:"payload_bytes"`

	JitterMS     *MeanMax      `json:"jitter_ms"`
	TTL          *Spread       `json:"ttl"`
	PacketTimeMS *float64      `json:"packet_time_ms"`
	JitterBuffer *JitterBuffer `json:"jitter_buffer"`

	// Bursts and gaps follow RFC 3611 §4.7.2, and count discards as well as loss.
	Gmin                int      `json:"gmin"`
	Bursts              int64    `json:"bursts"`
	BurstDensityPercent float64  `json:"burst_density_percent"`
	GapDensityPercent   float64  `json:"gap_density_percent"`
	BurstDurationMS     *float64 `json:"burst_duration_ms"`
	GapDurationMS       *float64 `json:"gap_duration_ms"`

	SignalLevelDBm0 *float64 `json:"signal_level_dbm0"`
	NoiseLevelDBm0  *float64 `json:"noise_level_dbm0"`

	Scores
	Model *Model `json:"model"`
}

// MeanMax is the mean and the highest value of a running estimate.
type MeanMax struct {
	Mean float64 `json:"mean"`
	Max  float64 `json:"max"`
}

// JitterBuffer describes the emulated de-jitter buffer. NominalMS is the mean.
type JitterBuffer struct {
	Adaptive  bool    `json:"adaptive"`
	NominalMS float64 `json:"nominal_ms"`
	MaximumMS float64 `json:"maximum_ms"`
}

// Scores are E-model ratings. The conversational ones need a round-trip time.
type Scores struct {
	// RFactor leaves out delay, as MOSLQ does.
	RFactor *float64 `json:"r_factor"`
	// RFactorCQ includes delay, as MOSCQ does.
	RFactorCQ *float64 `json:"r_factor_cq"`
	MOSLQ     *float64 `json:"mos_lq"`
	MOSCQ     *float64 `json:"mos_cq"`
}

// Model holds what is needed to work a score out again.
type Model struct {
	// Name is "G.107" or "G.107.1".
	Name string `json:"name"`
	// Constants says whose Ie and Bpl were used.
	Constants string `json:"constants"`
	// StandIn is true if they were not published for this codec.
	StandIn bool `json:"stand_in"`
	// Fitted is true if they were fitted to perceptual scores, and are not the ITU's.
	Fitted      bool     `json:"fitted"`
	Ie          float64  `json:"ie"`
	Bpl         float64  `json:"bpl"`
	LossPercent float64  `json:"loss_percent"`
	BurstRatio  float64  `json:"burst_ratio"`
	DelayMS     *float64 `json:"delay_ms"`
}

// Onward is what is inferred of the path from the SBC to the receiver.
type Onward struct {
	// PacketsExpected is how many packets the SBC had sent on, up to the
	// sequence number of the receiver's latest report.
	PacketsExpected int64 `json:"packets_expected"`
	// PacketsLost is the receiver's count less the SBC's own up to that number.
	PacketsLost int64 `json:"packets_lost"`
	// JitterMS is the part of the receiver's jitter that arose on this path.
	JitterMS *float64 `json:"jitter_ms"`
	Scores
}

// Interval is one slice of a stream's timeline.
type Interval struct {
	// OffsetMS runs from the stream's StartedAt.
	OffsetMS         int64    `json:"offset_ms"`
	DurationMS       int64    `json:"duration_ms"`
	PacketsExpected  int64    `json:"packets_expected"`
	PacketsLost      int64    `json:"packets_lost"`
	PacketsDiscarded *int64   `json:"packets_discarded"`
	JitterMS         *float64 `json:"jitter_ms"`
	RTTMS            *float64 `json:"rtt_ms"`
	MOSLQ            *float64 `json:"mos_lq"`
	MOSCQ            *float64 `json:"mos_cq"`
	// OnwardLossPercent is of the packets that were sent on in this time, as far
	// as the receiver's reports place them.
	OnwardLossPercent *float64 `json:"onward_loss_percent"`
}
