package call

import (
	"bytes"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// These must never be edited: they stand for what is on operators' disks.
const (
	stateV1        = "../../testdata/state-v1"
	ringingStateV1 = "../../testdata/state-v1-ringing"
)

func TestStateOfVersion1(t *testing.T) {
	state, err := os.ReadFile(stateV1)
	must(t, err)
	saved, err := decodeState(state)
	must(t, err)
	at := netip.MustParseAddrPort
	want := leg{
		CallID: "west-1", Local: "<sip:1234@sbc.test>;tag=MARK", Remote: `"Alice" <sip:alice@west.test>;tag=a1`,
		LocalTag: "MARK", RemoteTag: "a1", Target: "sip:alice@127.0.0.2:5061", Routes: []string{"<sip:127.0.0.2;lr>"},
		Flow: transport.Flow{
			Protocol: transport.TLS, Local: at("127.0.0.1:5061"), Remote: at("127.0.0.2:40000"),
			Redial: transport.Addr{Protocol: transport.TLS, AddrPort: at("127.0.0.2:5061"), Name: "west.test"},
		},
		LocalCSeq: 3, RemoteCSeq: 8,
	}
	want.Refer.Received, want.Refer.Sent = 2, 3
	equal(t, "the caller's leg's difference", cmp.Diff(want, *saved.sides[caller].leg, cmpopts.EquateComparable(netip.AddrPort{})), "")
	equal(t, "the session's length", saved.sessionExpires.Sub(saved.answeredAt).Round(time.Second), 30*time.Minute)
	equal(t, "the media's state", string(saved.media), "the media's\nown bytes\n")

	// No field has been renamed or dropped if all are written back.
	equal(t, "the state written again", string(saved.encode()), string(state))
}

func TestRingingStateOfVersion1(t *testing.T) {
	state, err := os.ReadFile(ringingStateV1)
	must(t, err)
	saved, err := decodeState(state)
	must(t, err)
	equal(t, "the state written again", string(saved.encode()), string(state))
}

func FuzzState(f *testing.F) {
	for _, path := range []string{stateV1, ringingStateV1} {
		state, err := os.ReadFile(path)
		if err != nil {
			f.Fatal(err)
		}
		f.Add(state)
	}
	f.Add([]byte(`{"format":"sip","version":1,"status":200,"sides":[{"dialog":{}}]}`))
	f.Fuzz(func(t *testing.T, state []byte) {
		saved, err := decodeState(state)
		if err != nil {
			return
		}
		for _, side := range saved.sides {
			if saved.answered() {
				l := side.leg
				equal(t, "the BYE's having a CSeq", bytes.Contains(l.request("BYE", l.nextCSeq(0)).Bytes(), []byte("\r\nCSeq: ")), true)
			}
		}
		_, err = decodeState(saved.encode())
		must(t, err)
	})
}

func (s *savedCall) encode() []byte {
	return envelope.Seal(s.fields, func(b []byte) []byte { return append(b, s.media...) })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}
