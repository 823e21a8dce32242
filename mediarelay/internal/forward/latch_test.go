package forward

import (
	"net/netip"
	"testing"
	"time"
)

func TestFormerSourceIsLearnedOnlyIfItPersists(t *testing.T) {
	nat, fresh := netip.MustParseAddrPort("198.18.0.3:7000"), netip.MustParseAddrPort("198.18.0.3:7002")
	start := time.Now()
	var k latch
	step := func(from netip.AddrPort, after time.Duration, admitted bool, source netip.AddrPort) {
		t.Helper()
		if got := k.admit(from, signallingHost, proof, start.Add(after)); got != admitted || k.source != source {
			t.Fatalf("admitted %t with source %v, want %t with %v", got, k.source, admitted, source)
		}
	}
	k.signal(netip.MustParseAddrPort("10.0.0.7:4000"), start)
	step(nat, 0, true, nat)
	step(fresh, 0, false, nat)

	k.signal(netip.MustParseAddrPort("10.0.0.7:4002"), start)
	step(nat, inFlight-1, true, netip.AddrPort{})
	step(nat, inFlight, true, nat)
	step(fresh, time.Hour, true, fresh)
	step(nat, time.Hour, false, fresh)
}
