package mediarelay_test

import (
	"slices"
	"testing"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestAudioThatIsNotSentOnIsAFinding(t *testing.T) {
	s := newSession(t, newRelay(t, mediarelay.Config{}), mediarelay.SessionConfig{})
	a := newPhone(t, phone.MediaConfig{})
	// An answer that repeats the offer names the relay's own port, to which nothing is sent.
	offer := must(s.Offer(caller, a.SDP()))
	if err := a.SetRemote(must(s.Answer(callee, offer))); err != nil {
		t.Fatal(err)
	}
	s.Connect()
	if err := a.Send(patience(t), 50); err != nil {
		t.Fatal(err)
	}
	findings := s.Close().Findings
	if !slices.ContainsFunc(findings, func(f record.Finding) bool {
		return f.Cause == record.SBCDrop && f.Leg == record.Callee && *f.Direction == record.Outbound
	}) {
		t.Errorf("findings = %+v, want sbc_drop on the callee's outbound path", findings)
	}
}
