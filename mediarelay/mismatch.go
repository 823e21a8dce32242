package mediarelay

import "github.com/xrsbc/xrsbc/sdpxr"

// Mismatch says what becomes of an answer whose profile is not the one offered.
type Mismatch uint8

// The settings of [Mismatch].
const (
	// MismatchRefuse refuses a plain answer to an offer of a secure profile.
	MismatchRefuse Mismatch = iota
	// MismatchBridge serves the answerer by its own profile, and the offerer by its own.
	MismatchBridge
	// MismatchPass gives the offerer the answerer's profile, if it has the keys for that.
	MismatchPass
)

var mismatchNames = []string{MismatchRefuse: "refuse", MismatchBridge: "bridge", MismatchPass: "pass"}

// fit returns an offered line as it would have had to be for the answer to match it.
// The offer itself is left alone, as another fork may answer it.
func (m Mismatch) fit(o *lineOffer, answer *sdpxr.Media) *lineOffer {
	if m == MismatchRefuse || o.wire.sent == nil {
		return o
	}
	fitted, sent := *o, *o.wire.sent
	fitted.wire.sent = &sent
	if m == MismatchPass && (sent.Secure != answer.Encrypted || sent.Feedback != answer.Feedback) {
		fitted.media = new(*o.media)
		fitted.media.Feedback = answer.Feedback
		fitted.wire.secureProfile = answer.Encrypted && o.wire.keyed()
	}
	sent.Secure, sent.Feedback = sent.Secure && answer.Encrypted, answer.Feedback
	return &fitted
}
