package ng

import (
	"bytes"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/xrsbc/xrsbc/internal/saved"
	"github.com/xrsbc/xrsbc/mediarelay"
)

var envelope = saved.Envelope{Format: "ng", Version: 1}

// IsState reports whether state is that of a call made through the control port.
func IsState(state []byte) bool { return bytes.HasPrefix(state, []byte(envelope.Format+" ")) }

type savedCall struct {
	callState
	callID   string
	branches []savedBranch
}

// savedBranch has only the name and the address of each peer's trunk.
type savedBranch struct {
	branchState
	// session is read, and appendSession writes it.
	session       json.RawMessage
	appendSession func([]byte) []byte
}

func (s *savedCall) encode() []byte { return envelope.Seal(s.fields, nil) }

func decodeState(state []byte) (*savedCall, error) {
	s := new(savedCall)
	if _, err := envelope.Open(state, s.fields); err != nil {
		return nil, err
	}
	if len(s.branches) == 0 {
		return nil, errors.New("its state has no branch")
	}
	return s, nil
}

func (s *savedCall) fields(o *saved.Object) {
	o.Has(saved.Fields{
		{"call_id", &s.callID}, {"caller_tag", &s.CallerTag}, {"from", &s.From}, {"to", &s.To}, {"started", &s.Started},
		{"closed", &s.Closed}, {"best", &s.Best}, {"skipped", &s.Skipped},
	})
	saved.List(o, "branches", &s.branches, maxBranches, (*savedBranch).fields)
}

func (b *savedBranch) fields(o *saved.Object) {
	offer := &b.Offer
	o.Has(saved.Fields{
		{"via", &b.Via}, {"status", &b.Status}, {"negotiated", &b.Negotiated}, {"connected", &b.Connected},
		{"signalled", &b.Signalled}, {"deleted", &b.Deleted}, {"end", &b.End}, {"deadline", &b.Deadline},
		{"answers_by_offer", &b.AnswersByOffer},
	})
	o.Nest("doubt", func(o *saved.Object) {
		o.Has(saved.Fields{{"cause", &b.Doubt.Cause}, {"patience", &b.Doubt.Patience}, {"witnesses", &b.Doubt.Witnesses}})
	})
	saved.Array(o, "peers", b.Peers[:], (*peer).fields)
	o.Embed("session", &b.session, b.appendSession)
	o.Nest("offer", func(o *saved.Object) {
		o.Has(saved.Fields{
			{"from", &offer.From}, {"via", &offer.Via}, {"digest", &offer.Digest}, {"switches", &offer.Options.Switches},
			{"family", &offer.Options.Family}, {"address", &offer.Options.Address}, {"edits", &offer.Options.Edits},
			{"rewritten", &offer.Rewritten}, {"answered", &offer.Answered},
			{"miscast", &offer.Miscast}, {"presumed", &offer.Presumed}, {"crossed", &offer.Crossed}, {"answer_in_doubt", &offer.AnswerInDoubt},
		})
	})
}

func (p *peer) fields(o *saved.Object) {
	if p.Trunk == nil {
		p.Trunk = new(mediarelay.Trunk) // to read into
	}
	t := &p.Transport
	o.Has(saved.Fields{
		{"tag", &p.Tag}, {"label", &p.Label}, {"trunk", &p.Trunk.Name}, {"address", &p.Trunk.Address},
		{"unnamed", &p.Unnamed}, {"sdp", &p.SDP}, {"given", &p.Given},
		{"latch", &byName{&t.Latch}}, {"nat", &t.NAT}, {"srtp", &byName{&t.SRTP}}, {"mux", &byName{&t.Mux}}, {"feedback", &byName{&t.Feedback}},
		{"ice", &byName{&t.ICE}}, {"dtls", &byName{&t.DTLS}}, {"dtls_passive", &t.DTLSPassive}, {"no_sdes", &t.NoSDES}, {"mid", &t.MID},
		{"media_address", &t.MediaAddress}, {"reports", &t.Reports}, {"only_sdes", &p.OnlySDES},
	})
	o.Nest("identity", p.Identity.Fields)
}

// byName saves a setting as the word that the configuration has for it.
type byName struct{ namedSetting }

type namedSetting interface {
	fmt.Stringer
	encoding.TextUnmarshaler
}

func (n *byName) MarshalText() ([]byte, error) { return []byte(n.String()), nil }
