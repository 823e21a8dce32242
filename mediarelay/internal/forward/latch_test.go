package forward

import (
	"net/netip"
	"testing"
	"time"
)

func TestFormerSourceIsLearnedOnlyIfItPersists(t *testing.T) {
	nat, fresh := netip.MustParseAddrPort("198.18.0.3:7000"), netip.MustParseAddrPort("198.18.0.3:7002")
	const start = time.Hour
	var k latch
	step := func(from netip.AddrPort, after time.Duration, admitted bool, source netip.AddrPort) {
		t.Helper()
		if got := k.admit(from, signallingHost, proof, start+after, time.Second); got != admitted || k.source != source {
			t.Fatalf("admitted %t with source %v, want %t with %v", got, k.source, admitted, source)
		}
	}
	k.signal(netip.MustParseAddrPort("10.0.0.7:4000"), start)
	step(nat, 0, true, nat)
	step(fresh, 0, false, nat)

	k.signal(netip.MustParseAddrPort("10.0.0.7:4002"), start)
	step(nat, inFlight-1, true, netip.AddrPort{})
	step(nat, inFlight, true, nat)
	step(fresh, inFlight, true, fresh)
	step(nat, inFlight, false, fresh)
}

func TestAnEarlierSDPsAddressNeverLatchesAgain(t *testing.T) {
	at := func(port uint16) netip.AddrPort { return netip.AddrPortFrom(netip.MustParseAddr("198.18.0.3"), port) }
	const start = time.Hour
	var k latch
	for port := range uint16(3) {
		k.signal(at(7000+port), start)
	}
	for port := range uint16(2) {
		k.admit(at(7000+port), sdpHost, proof, start+time.Hour, time.Second)
	}
	if k.source.IsValid() {
		t.Fatalf("latched to %v", k.source)
	}
	k.signal(at(7000), start)
	if k.admit(at(7000), exactMatch, proof, start, time.Second); k.source != at(7000) {
		t.Errorf("latched to %v, though the SDP names the first address again", k.source)
	}
}

func TestASilentSourceGivesWay(t *testing.T) {
	old, live := netip.MustParseAddrPort("198.18.0.3:7000"), netip.MustParseAddrPort("198.18.0.4:7000")
	for _, tc := range []struct {
		name           string
		old, live      trust
		lasted, silent time.Duration
		want           netip.AddrPort
	}{
		{"a late packet", signallingHost, signallingHost, 0, time.Second, live},
		{"a better match", sdpHost, signallingHost, time.Minute, time.Second, live},
		{"not for long", signallingHost, signallingHost, 0, time.Second - 1, old},
		{"the SDP's own", exactMatch, sdpHost, 0, time.Hour, old},
		{"a stray packet from anywhere", anyHost, anyHost, 0, time.Second, live},
		{"a pause is no way in for anyone", anyHost, anyHost, time.Minute, time.Hour, old},
	} {
		var k latch
		const start = time.Hour
		k.admit(old, tc.old, proof, start, time.Second)
		k.heard = start + tc.lasted
		if k.admit(live, tc.live, proof, k.heard+tc.silent, time.Second); k.source != tc.want {
			t.Errorf("%s: latched to %v", tc.name, k.source)
		}
	}
}
