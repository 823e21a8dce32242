package ice

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/pion/stun/v4"
)

// The sample request of RFC 5769 §2.1, which is from a controlled agent, and its credentials.
var (
	sampleRequest, _ = hex.DecodeString("000100582112a442b7e7a701bc34d686fa87dfae802200105354554e207465737420636c69656e74" +
		"002400046e0001ff80290008932ff9b151263b36000600096576746a3a68367659202020" +
		"000800149aeaa70cbfd8cb56781ef2b5b2d3f249c1b571a280280004e57a3bcf")
	own  = Credentials{"evtj", "VOkJxbRl1RmTxUk/WvJxBt"}
	from = netip.MustParseAddrPort("[2001:db8::1]:32853")
)

func request(attributes ...stun.Setter) []byte {
	return stun.MustBuild(append([]stun.Setter{stun.TransactionID, stun.BindingRequest}, attributes...)...).Raw
}

func TestAControlledPeerIsToldToTakeControl(t *testing.T) {
	raw, check, err := Answer(sampleRequest, from, NewCredentials(), own)
	response := new(stun.Message)
	var code stun.ErrorCodeAttribute
	err = errors.Join(err, stun.Decode(raw, response), code.GetFrom(response), response.Check(stun.NewShortTermIntegrity(own.Password), stun.Fingerprint))
	if err != nil || check != nil || response.Type != stun.BindingError || code.Code != 487 {
		t.Errorf("got %v with %v, and %v: %v", response, code, check, err)
	}
}

func TestOnlyWhatThePasswordCoversCounts(t *testing.T) {
	name, signed := stun.NewUsername("evtj:h6vY"), stun.NewShortTermIntegrity(own.Password)
	nominate, priority := stun.RawAttribute{Type: stun.AttrUseCandidate}, stun.RawAttribute{Type: stun.AttrPriority, Value: []byte{0, 0, 1, 2}}
	for what, test := range map[string]struct {
		datagram []byte
		want     Check
		err      error
	}{
		"a nomination":        {request(name, priority, nominate, signed, stun.Fingerprint), Check{"h6vY", 258, true}, nil},
		"one added later":     {request(name, signed, priority, nominate), Check{Peer: "h6vY"}, nil},
		"a name added later":  {request(signed, name), Check{}, ErrNoCheck},
		"no password":         {request(name), Check{}, ErrNoCheck},
		"a wrong fingerprint": {request(name, signed, stun.RawAttribute{Type: stun.AttrFingerprint, Value: []byte("1234")}), Check{}, ErrNoCheck},
		"an indication":       {request(stun.NewType(stun.MethodBinding, stun.ClassIndication), name, signed), Check{}, ErrNoCheck},
		"a wrong password":    {request(name, stun.NewShortTermIntegrity("wrong")), Check{}, ErrPassword},
		"a short signature":   {request(name, stun.RawAttribute{Type: stun.AttrMessageIntegrity}), Check{}, ErrPassword},
		"half a name":         {request(stun.NewUsername("evtj"), signed), Check{}, ErrUsername},
		"empty credentials":   {request(stun.NewUsername(":h6vY"), stun.NewShortTermIntegrity("")), Check{}, ErrUsername},
	} {
		response, check, err := Answer(test.datagram, from, Credentials{}, own)
		if !errors.Is(err, test.err) || (response == nil) != (err != nil) || err == nil && *check != test.want {
			t.Errorf("%s: got %+v, %v", what, check, err)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add(sampleRequest)
	f.Add(request(stun.NewUsername("evtj:h6vY"), stun.RawAttribute{Type: stun.AttrMessageIntegrity, Value: make([]byte, 20)}))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if response, _, err := Answer(datagram, from, Credentials{own.Fragment, "a password that no input knows"}); response != nil || err == nil {
			t.Errorf("answered with %x", response)
		}
	})
}

func address(port int) netip.AddrPort { return netip.AddrPortFrom(from.Addr(), uint16(port)) }

func TestWhichPairIsSelected(t *testing.T) {
	// A pair's priority is its port.
	type step struct {
		second    float64
		port      int
		nominates bool
		want      int
	}
	for story, steps := range map[string][]step{
		"regular nomination":    {{0, 2, false, 2}, {0, 3, false, 3}, {0, 1, false, 3}, {0.1, 1, true, 1}, {20, 3, false, 1}},
		"aggressive nomination": {{0, 1, true, 1}, {0.1, 3, true, 3}, {0.2, 2, true, 3}, {5, 2, false, 3}},
		"another network":       {{0, 3, true, 3}, {0, 1, false, 3}, {9, 1, true, 1}, {10, 3, false, 1}},
		"back to a former pair": {{0, 3, true, 3}, {2, 1, true, 1}, {7, 3, false, 1}, {17, 3, false, 3}},
	} {
		var pairs Pairs
		for i, s := range steps {
			at := time.Unix(0, int64(s.second*1e9))
			pairs.Note(Check{"fork", 9, true}, 0, address(9), "peer", at)
			pairs.Note(Check{"peer", 9, true}, 1, address(9), "peer", at)
			pairs.Note(Check{"peer", uint32(s.port), s.nominates}, 0, address(s.port), "peer", at)
			if got := pairs.Selected("peer", 0).Remote; got != address(s.want) {
				t.Errorf("%s, step %d: %v is selected, want port %d", story, i, got, s.want)
			}
		}
	}
}

func TestForksCannotCrowdOutThePairInUse(t *testing.T) {
	var pairs Pairs
	pairs.Note(Check{Peer: "peer"}, 0, from, "peer", time.Unix(0, 0))
	for i := range 10 * maxPairs {
		pairs.Note(Check{Peer: fmt.Sprint("fork", i)}, 0, address(i), "peer", time.Unix(int64(i), 1))
	}
	if len(pairs.list) != maxPairs || pairs.Selected("peer", 0) == nil {
		t.Errorf("%d pairs, and %v in use", len(pairs.list), pairs.Selected("peer", 0))
	}
}

func TestOnlyLaterChecksAskForConsent(t *testing.T) {
	var pairs Pairs
	for _, second := range []int64{0, 1, 5} { // RFC 7675 §5.1 has them 4 to 6 s apart
		pairs.Note(Check{Peer: "peer"}, 0, from, "peer", time.Unix(second, 0))
		if got := pairs.Selected("peer", 0).Refreshed; got != (second == 5) {
			t.Errorf("after %d s, Refreshed is %v", second, got)
		}
	}
}
