package mediarelay

import (
	"fmt"

	"github.com/xrsbc/xrsbc/store/record"
)

// explainMissingMedia adds to each finding that a peer was not heard whatever kept the
// relay from hearing it. The reader would otherwise look for the fault in the network.
func explainMissingMedia(rec *record.Call) {
	for i := range rec.Findings {
		f := &rec.Findings[i]
		if f.Cause != record.NoMedia || f.Direction == nil || *f.Direction != record.Inbound {
			continue
		}
		for _, leg := range rec.Legs {
			if leg.Role == f.Leg {
				f.Summary += obstacle(leg.Media)
			}
		}
		if i == 0 && rec.Verdict != nil {
			rec.Verdict.Summary = f.Summary
		}
	}
}

// obstacle returns a space and a sentence on what shut out a leg's audio, or "".
func obstacle(media []record.Media) string {
	incomplete := func(s *record.Setup) bool { return s != nil && s.State != stageNames[connected] }
	for _, m := range media {
		switch {
		case m.Media != "audio":
		case incomplete(m.ICE):
			return " ICE was not connected on that leg."
		case incomplete(m.DTLS):
			return " The DTLS handshake was not completed on that leg."
		case m.Refused != nil:
			return fmt.Sprintf(" The SBC refused %d RTP packets from %s, which may be that peer.", m.Refused.Packets, m.Refused.From)
		}
	}
	return ""
}
