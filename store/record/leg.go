package record

// Leg describes the part of a call between the SBC and one peer.
type Leg struct {
	Role      Role    `json:"role"`
	Trunk     string  `json:"trunk"`
	CallID    string  `json:"call_id"`
	UserAgent *string `json:"user_agent"`
	// Tag is the peer's From or To tag. Only calls that a proxy drives have it.
	Tag string `json:"tag,omitempty"`
	// Signalling is nil if no SIP message crossed this leg.
	Signalling *Signalling `json:"signalling"`
	// Media has an entry for each media line that was relayed.
	Media []Media `json:"media"`
	// RTTMS is the round trip between the SBC and this peer.
	RTTMS *Spread `json:"rtt_ms"`
	XR    XR      `json:"xr"`
	// WithinThresholds says whether the leg, taken as a whole, met its trunk's
	// thresholds. It is nil if the trunk has none, or nothing was measured.
	WithinThresholds *bool `json:"within_thresholds,omitempty"`
	// Report holds the peer's own latest RFC 6035 report, in units: its claims on
	// what it received under "local", and on what it sent under "remote".
	Report map[string]map[string]any `json:"vq_report"`
}

// NewLeg returns a leg whose lists are empty rather than null.
func NewLeg(role Role) Leg {
	return Leg{Role: role, Media: []Media{}, XR: XR{
		Requested:  []string{},
		Received:   []string{},
		Injected:   []string{},
		Stripped:   []string{},
		Violations: []Violation{},
	}}
}

// Signalling is the path of a leg's SIP. Addresses are host:port.
type Signalling struct {
	Transport string `json:"transport"`
	Local     string `json:"local"`
	Remote    string `json:"remote"`
}

// Media is the path of one media line on a leg. Addresses are host:port.
type Media struct {
	Media string `json:"media"`
	// Local is the SBC's own address.
	Local *string `json:"local"`
	// Signalled is the address in the peer's SDP.
	Signalled *string `json:"signalled"`
	// Remote is the address that the peer's packets came from.
	Remote *string `json:"remote"`
	// Direction is that of the peer's latest SDP: "sendrecv", "sendonly", "recvonly" or "inactive".
	Direction *string `json:"direction"`
	// Encryption is "none", "end-to-end", the SRTP suite that the SBC used, or "no keys"
	// if a DTLS handshake has not given it any.
	Encryption *string `json:"encryption"`
	// ICE and DTLS are nil unless the SBC itself used them with the peer.
	ICE  *Setup `json:"ice,omitempty"`
	DTLS *Setup `json:"dtls,omitempty"`
	// RTCP counts what the peer sent. It is nil in the record of a capture.
	RTCP *Traffic `json:"rtcp"`
	// Refused is nil unless a stranger's RTP was dropped while the peer sent none.
	Refused *Refused `json:"refused,omitempty"`
}

// Setup is how far a leg's ICE checks or DTLS handshake got.
type Setup struct {
	// State is "pending", "connected" or "failed".
	State string `json:"state"`
	// Failures counts refused checks, failed handshakes and timeouts. Cause says in
	// words what the latest was.
	Failures int64   `json:"failures"`
	Cause    *string `json:"cause"`
}

// Refused is RTP from an address that the trunk's latch mode does not believe.
type Refused struct {
	From    string `json:"from"`
	Packets int64  `json:"packets"`
	// Remedy says in words what would let it in.
	Remedy string `json:"remedy"`
}

// Traffic counts datagrams and their UDP payload.
type Traffic struct {
	Packets int64 `json:"packets"`
	Bytes   int64 `json:"bytes"`
}

// Spread summarises the samples of one quantity.
type Spread struct {
	Min  float64 `json:"min"`
	Mean float64 `json:"mean"`
	Max  float64 `json:"max"`
}

// XR tells what became of extended reports on a leg. Each list holds sorted
// rtcp-xr token names; a block type without a token appears as "block-N".
type XR struct {
	// Requested is what the peer asked to be sent.
	Requested []string `json:"requested"`
	// Received is what the peer sent.
	Received []string `json:"received"`
	// Injected is what the SBC made and sent to the peer.
	Injected []string `json:"injected"`
	// Stripped is what the peer listed or sent and the SBC did not pass on.
	Stripped   []string    `json:"stripped"`
	Violations []Violation `json:"violations"`
	// NotInjected says why blocks that the peer was owed could not be sent.
	NotInjected *string `json:"not_injected"`
}

// Violation counts the times that a peer broke one rule of its trunk's policy.
type Violation struct {
	Token string `json:"token"`
	// Rule is "allow", "deny" or "require".
	Rule string `json:"rule"`
	// In is "sdp" or "rtcp".
	In    string `json:"in"`
	Count int    `json:"count"`
	// Enforced is false under a policy that only monitors.
	Enforced bool `json:"enforced"`
}
