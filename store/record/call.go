// Package record defines the quality record that xrsbc writes for each call.
//
// The JSON form is the contract, and docs/record.md describes it. A name
// carries its unit, and a nil pointer (null in JSON) means unknown. What the
// SBC measured, what an endpoint claimed and what was inferred from the two
// are never mixed in one field.
package record

import (
	"crypto/rand"
	"time"

	"github.com/oklog/ulid/v2"
)

// Schema is the version of the record's layout. Adding a field does not change it.
const Schema = 1

// Call is the record of one call attempt, however it ended.
type Call struct {
	Schema int    `json:"schema"`
	ID     string `json:"id"`
	Node   string `json:"node"`

	// CallID, From and To are as on the caller's leg.
	CallID string `json:"call_id"`
	From   string `json:"from"`
	To     string `json:"to"`
	// Dialled is the number in the caller's Request-URI, and Routed the one in the last
	// INVITE to a callee. Asserted is the caller's number in P-Asserted-Identity.
	Dialled  *string `json:"dialled"`
	Routed   *string `json:"routed"`
	Asserted *string `json:"asserted"`

	StartedAt  time.Time  `json:"started_at"`
	AnsweredAt *time.Time `json:"answered_at"`
	EndedAt    time.Time  `json:"ended_at"`
	// DurationMS runs from the answer.
	DurationMS *int64 `json:"duration_ms"`
	End        End    `json:"end"`
	// PostDialDelayMS runs from the caller's INVITE to its first response other than 100.
	PostDialDelayMS *int64 `json:"post_dial_delay_ms"`
	// Attempts has the INVITEs that were sent towards a callee, in order. It is nil if they are unknown.
	Attempts []Attempt `json:"attempts"`

	// MOSLQ and MOSCQ score the worse direction, end to end as far as known.
	MOSLQ *float64 `json:"mos_lq"`
	MOSCQ *float64 `json:"mos_cq"`

	// Legs holds the caller's leg and, if the call was routed, the callee's.
	Legs    []Leg    `json:"legs"`
	Streams []Stream `json:"streams"`
	// StreamsOmitted counts the streams that did not fit in Streams.
	StreamsOmitted int `json:"streams_omitted"`
	// MeasurementGaps are the times, around a restart, when nothing was measured.
	MeasurementGaps []Gap `json:"measurement_gaps"`
	// Verdict is the worst finding that harmed the call; nil for a good call.
	Verdict *Verdict `json:"verdict"`
	// Findings are in order, worst first. They are nil in a record from a
	// version that made none.
	Findings []Finding `json:"findings"`
	// Skipped is what a proxy asked for and the call was carried without.
	Skipped []Skipped `json:"skipped,omitempty"`
}

// Skipped is one request of a proxy's that was not met.
type Skipped struct {
	// Feature is "transcoding", "recording" and so on.
	Feature string `json:"feature"`
	// Flag is the flag or command that asked for it.
	Flag string `json:"flag"`
}

// New returns an otherwise empty record with a fresh ID and the given times.
// A zero answered means that the call was never answered. If the wall clock was
// set back during the call, the later times are moved so that they stay in order.
func New(started, answered, ended time.Time) *Call {
	if answered.IsZero() {
		ended = notBefore(started, ended)
	} else {
		talked := max(ended.Sub(answered), 0)
		if answered = notBefore(started, answered); ended.Round(0).Before(answered) || talked != ended.Sub(answered) {
			ended = answered.Add(talked)
		}
	}
	c := &Call{
		Schema:    Schema,
		ID:        NewID(started),
		StartedAt: stamp(started),
		EndedAt:   stamp(ended),
		Legs:      []Leg{},
		Streams:   []Stream{},

		MeasurementGaps: []Gap{},
		Findings:        []Finding{},
	}
	if !answered.IsZero() {
		c.AnsweredAt = new(stamp(answered))
		c.DurationMS = new(ended.Sub(answered).Milliseconds())
	}
	return c
}

// NewID returns a ULID, which sorts by the time that it holds.
func NewID(t time.Time) string {
	ms := min(uint64(max(t.UnixMilli(), 0)), ulid.MaxTime())
	return ulid.MustNew(ms, rand.Reader).String()
}

// notBefore returns later, or if the wall clock puts it first, what the monotonic clock makes it.
func notBefore(earlier, later time.Time) time.Time {
	if later.Round(0).Before(earlier) {
		return earlier.Add(max(later.Sub(earlier), 0))
	}
	return later
}

func stamp(t time.Time) time.Time { return t.UTC().Truncate(time.Millisecond) }

// Gap is a stretch of time.
type Gap struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}

// Role names one of the three parties to a call.
type Role string

// The parties to a call.
const (
	Caller Role = "caller"
	Callee Role = "callee"
	SBC    Role = "sbc"
)

// End says how a call ended.
type End struct {
	Reason Reason `json:"reason"`
	// By is nil if neither a capture nor a proxy shows who ended the call.
	By *Role `json:"by"`
	// SIPStatus is the final response to the caller's INVITE.
	SIPStatus *int `json:"sip_status"`
	// Detail gives the cause in one plain sentence.
	Detail *string `json:"detail"`
	// Q850Cause is from the Reason header of the message that ended the call.
	Q850Cause *int `json:"q850_cause"`
}

// Attempt is one INVITE that was sent towards a callee.
type Attempt struct {
	Trunk string `json:"trunk"`
	// Target is transport://host:port.
	Target string `json:"target"`
	// SIPStatus is the final response, or nil if none came.
	SIPStatus *int `json:"sip_status"`
	// Completed says whether the trunk's network got the call through to a callee.
	// It is nil if the attempt does not show that.
	Completed *bool `json:"completed,omitempty"`
	// DurationMS runs until that response, or until the SBC stopped waiting.
	DurationMS int64 `json:"duration_ms"`
	// Detail says in one plain sentence why the attempt failed, if it did.
	Detail *string `json:"detail"`
}

// Reason is why a call ended.
type Reason string

// The reasons for which a call ends.
const (
	Bye          Reason = "bye"
	Cancel       Reason = "cancel"
	Rejected     Reason = "rejected"
	Policy       Reason = "policy"
	Timeout      Reason = "timeout"
	MediaTimeout Reason = "media_timeout"
	Shutdown     Reason = "shutdown"
	// Recovered marks a call that could not be resumed after a restart.
	Recovered Reason = "recovered"
	// Operator marks a call that was ended through the API.
	Operator Reason = "operator"
	// Fault marks a call that a fault in the SBC itself ended.
	Fault Reason = "fault"
	// Unanswered marks a call that a proxy gave up without saying why.
	Unanswered Reason = "unanswered"
	// CaptureEnd marks a call that a capture does not show ending.
	CaptureEnd Reason = "capture_end"
)
