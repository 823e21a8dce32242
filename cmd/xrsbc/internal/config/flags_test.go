package config

import (
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/sip"
)

func mustLoad(t *testing.T, text string, flags Flags) *Config {
	t.Helper()
	cfg, err := load("sbc.yaml", []byte(text), flags)
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func TestNextHopIsEnough(t *testing.T) {
	cfg := mustLoad(t, "", Flags{NextHop: "127.0.0.1:5080"})
	udp := sip.Listener{Addr: addrPort("127.0.0.1:5060")}
	equal(t, cfg.Warnings, nil)
	equal(t, cfg.SIP.Listen, []sip.Listener{udp})
	equal(t, cfg.SIP.Routes, []sip.Route{{From: "access", To: "core"}})
	equal(t, cfg.SIP.Trunks[0].Sources, []sip.Source{{Prefix: prefix("127.0.0.0/8")}, {Prefix: prefix("::1/128")}})
	equal(t, cfg.SIP.Trunks[1].Targets, []sip.Target{{Host: "127.0.0.1", Port: 5080, Weight: 1}})
	equal(t, cfg.HTTP, HTTP{Addr: addrPort("127.0.0.1:8080")})

	cfg = mustLoad(t, "", Flags{NextHop: "tcp://[::1]:5080"})
	equal(t, cfg.SIP.Listen, []sip.Listener{udp, {Transport: sip.TCP, Addr: addrPort("[::1]:5060")}})
	equal(t, cfg.SIP.Trunks[1].Media.Address, addr("::1"))
}

func TestFlagsOverrideTheFile(t *testing.T) {
	cfg := mustLoad(t, pair+"sip: {listen: [wrong, 127.0.0.1]}\nredis: {url: '${XRSBC_UNSET}'}", Flags{
		NextHop: "203.0.113.2", Allow: []string{"203.0.113.0/24"}, Listen: []string{"0.0.0.0:5070"},
		MediaAddress: "198.51.100.1", Redis: "redis://127.0.0.1", HTTP: new(""),
	})
	equal(t, cfg.SIP.Listen, []sip.Listener{{Addr: addrPort("0.0.0.0:5070")}})
	equal(t, cfg.SIP.Trunks[0].Sources, []sip.Source{{Prefix: prefix("203.0.113.0/24")}})
	equal(t, cfg.SIP.Trunks[1].Targets[0].Host, "203.0.113.2")
	equal(t, cfg.SIP.Trunks[1].Media.Address, addr("198.51.100.1"))
	equal(t, cfg.Store.Redis.URL, "redis://127.0.0.1")
	equal(t, cfg.HTTP.Addr.IsValid(), false)
}

func TestProblemsNameTheFlag(t *testing.T) {
	const twoOfEach = "trunks: {a: {sources: 127.0.0.2, targets: 127.0.0.2}, b: {sources: 127.0.0.3, targets: 127.0.0.3}}"
	for _, tc := range []struct {
		file  string
		flags Flags
		want  string
	}{
		{"", Flags{NextHop: "127.0.0.1:99999"}, "--next-hop: not a next hop"},
		{"", Flags{NextHop: "127.0.0.1:5060"}, "--next-hop: is the SBC's own listener"},
		{pair, Flags{Allow: []string{"anyone"}}, "--allow: not a source"},
		{pair, Flags{Listen: []string{":5060"}}, "--listen: not an address to listen on"},
		{pair, Flags{Redis: "127.0.0.1"}, "--redis: not a Redis URL"},
		{pair, Flags{HTTP: new("0.0.0.0:80")}, "--http: an address that other hosts can reach needs a token"},
		{twoOfEach, Flags{Allow: []string{"127.0.0.4"}}, "--allow: needs exactly one trunk with sources"},
		{twoOfEach, Flags{NextHop: "127.0.0.4"}, "--next-hop: needs exactly one trunk with targets"},
	} {
		if _, err := load("sbc.yaml", []byte(tc.file), tc.flags); err == nil || !strings.HasPrefix(err.Error(), tc.want) {
			t.Errorf("got %v, want %s…", err, tc.want)
		}
	}
}
