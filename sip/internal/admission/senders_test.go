package admission

import (
	"net/netip"
	"testing"
	"time"
)

func TestEachAddressHasItsOwnRate(t *testing.T) {
	s, now := NewSenders(10), time.Now()
	flooder := netip.MustParseAddr("127.0.0.1")
	expect := func(when string, want int) {
		t.Helper()
		allowed := 0
		for s.Allow(flooder, now) {
			allowed++
		}
		if allowed != want {
			t.Errorf("%s, %d requests were allowed, want %d", when, allowed, want)
		}
	}
	expect("at once", 10)
	now = now.Add(200 * time.Millisecond)
	expect("after 200 ms", 2)

	other := flooder
	for i := range 2 * maxSenders {
		if other = other.Next(); !s.Allow(other, now) {
			t.Fatal("a new address was refused")
		}
		if i%1000 == 0 {
			expect("amid other addresses", 0)
		}
	}
	if known := len(s.known.Values()); known > maxSenders {
		t.Errorf("%d addresses are remembered", known)
	}
}
