package forward

import (
	"net/netip"
	"testing"
)

func TestMaySend(t *testing.T) {
	for _, c := range []struct {
		local, to, signalling string
		want                  bool
	}{
		{"198.18.0.1", "198.18.7.7:4000", "198.18.0.3", true},
		{"198.18.0.1", "10.0.0.7:4000", "", true},
		{"198.18.0.1", "198.18.7.7:0", "", false},
		{"198.18.0.1", "0.0.0.0:4000", "", false},
		{"198.18.0.1", "127.0.0.1:4000", "127.0.0.1", false},
		{"198.18.0.1", "239.1.1.1:4000", "", false},
		{"198.18.0.1", "255.255.255.255:4000", "", false},
		{"198.18.0.1", "169.254.7.7:4000", "", false},
		{"198.18.0.1", "[fd00::7]:4000", "", false},
		{"fd00::1", "[fd00::7]:4000", "198.18.0.3", true},
		{"fd00::1", "[::]:4000", "", false},
		{"fd00::1", "[::1]:4000", "", false},
		{"fd00::1", "[ff02::1]:4000", "", false},
		{"fd00::1", "[fe80::7]:4000", "", false},
		{"127.0.0.1", "127.0.0.1:4000", "", true},
		{"127.0.0.1", "127.0.0.9:4000", "::1", true},
		{"127.0.0.1", "127.0.0.1:4000", "198.18.0.3", false},
		{"127.0.0.1", "198.18.7.7:4000", "127.0.0.1", false},
		{"::1", "[::1]:4000", "::1", true},
	} {
		signalling, _ := netip.ParseAddr(c.signalling)
		if got := maySend(netip.MustParseAddr(c.local), netip.MustParseAddrPort(c.to), signalling); got != c.want {
			t.Errorf("%+v: got %t", c, got)
		}
	}
}
