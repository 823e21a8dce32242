package sip

import (
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// stateV1 must never be edited: it stands for what is on operators' disks.
const stateV1 = "testdata/state-v1"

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
	west := saved.Sides[caller]
	equal(t, "the caller's leg's difference", cmp.Diff(want, west.Dialog.leg(west.CallID), cmpopts.EquateComparable(netip.AddrPort{})), "")
	equal(t, "the session's length", saved.SessionExpires.Sub(saved.AnsweredAt), 30*time.Minute)
	equal(t, "the media's state", string(saved.media), "the media's\nown bytes\n")

	// No field has been renamed or dropped if all are written back.
	again, err := saved.encode()
	must(t, err)
	equal(t, "the state written again", string(again), string(state))
}

func FuzzState(f *testing.F) {
	state, err := os.ReadFile(stateV1)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(state)
	f.Add([]byte(`{"format":"sip","version":1,"status":200,"sides":[{"dialog":{}}]}`))
	f.Fuzz(func(t *testing.T, state []byte) {
		saved, err := decodeState(state)
		if err != nil {
			return
		}
		for _, side := range saved.Sides {
			if saved.answered() {
				l := side.Dialog.leg(side.CallID)
				contains(t, string(l.request("BYE", l.nextCSeq(0)).Bytes()), "\r\nCSeq: ")
			}
		}
		if again, err := saved.encode(); err == nil {
			_, err = decodeState(again)
			must(t, err)
		}
	})
}
