package record

// Verdict names the path that hurt a call most, and how.
type Verdict struct {
	Leg Role `json:"leg"`
	// Direction is nil for delay: a round trip does not show which way was slow.
	Direction *Direction `json:"direction"`
	Cause     Cause      `json:"cause"`
	// Summary says the same in one plain sentence.
	Summary string `json:"summary"`
}

// Finding is one thing that happened to the audio on one path.
type Finding struct {
	Leg Role `json:"leg"`
	// Direction is nil for delay.
	Direction *Direction `json:"direction"`
	Cause     Cause      `json:"cause"`
	// StartMS runs from the call's StartedAt. In the record of a running call, a
	// finding that still holds lasts until the call's EndedAt.
	StartMS    int64  `json:"start_ms"`
	DurationMS int64  `json:"duration_ms"`
	Basis      Basis  `json:"basis"`
	Summary    string `json:"summary"`
}

// Basis is the kind of evidence for a finding.
type Basis string

// A finding rests on what the SBC saw, or on what a peer's RTCP told it.
const (
	BasisMeasured Basis = "measured"
	BasisReported Basis = "reported"
)

// Direction is the way that media travels on a leg, seen from the SBC.
type Direction string

// The directions of a leg.
const (
	Inbound  Direction = "inbound"
	Outbound Direction = "outbound"
)

// Cause is the kind of fault that a verdict or a finding names.
type Cause string

// The causes of a bad call.
const (
	Loss      Cause = "loss"
	BurstLoss Cause = "burst_loss"
	Jitter    Cause = "jitter"
	Delay     Cause = "delay"
	NoMedia   Cause = "no_media"
	// Silence and Distortion are of what the packets held.
	Silence    Cause = "silence"
	Distortion Cause = "distortion"
	// SBCDrop marks packets that the SBC itself dropped or could not send.
	SBCDrop Cause = "sbc_drop"
	// SenderSilent marks a sender that chose to send nothing. It is never a verdict.
	SenderSilent Cause = "sender_silent"
)

// BlamesNetwork reports whether the cause counts against the trunk of its leg.
func (c Cause) BlamesNetwork() bool {
	return c != Silence && c != Distortion && c != SBCDrop && c != SenderSilent
}
