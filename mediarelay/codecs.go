package mediarelay

import (
	"fmt"
	"slices"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sdpedit"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// ErrNoCodec is wrapped by the error for SDP that has none of a trunk's [Trunk.Codecs].
// It wraps [sdpxr.ErrUnusable].
var ErrNoCodec = fmt.Errorf("%w: no codec is allowed", sdpxr.ErrUnusable)

// parse reads a side's SDP, less the codecs that either trunk does not allow. An
// offer is put in the trunks' order, and the receiver's counts most. An answer keeps
// its order, which says what the answerer will send.
func (s *Session) parse(from Side, sdp []byte, isOffer bool) (*sdpxr.Body, error) {
	var refusal error
	for _, trunk := range [...]*Trunk{s.trunks[from], s.trunks[from.Other()]} {
		allowed := sdpedit.Codecs{Keep: trunk.Codecs, Only: len(trunk.Codecs) > 0, Decline: true}
		if isOffer {
			allowed.Prefer = trunk.Codecs
		}
		var emptied []sdpedit.Emptied
		sdp, emptied = allowed.Apply(sdp)
		for _, line := range emptied {
			refusal = fmt.Errorf("%w: trunk %s takes %s, and the SDP has %.100q",
				ErrNoCodec, trunk.Name, strings.Join(trunk.Codecs, " "), strings.Join(line.Codecs, " "))
			if line.Kind == "audio" { // a call can do without its video
				return nil, refusal
			}
		}
	}
	body, err := sdpxr.Parse(sdp)
	if err == nil && refusal != nil && !slices.ContainsFunc(body.Media, func(m sdpxr.Media) bool { return m.Port != 0 }) {
		return nil, refusal
	}
	return body, err
}
