package config

import (
	"crypto/tls"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/logging"
	"github.com/xrsbc/xrsbc/internal/setting"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/sip"
	"github.com/xrsbc/xrsbc/store"
	"github.com/xrsbc/xrsbc/xr/emodel"
	"github.com/xrsbc/xrsbc/xr/meter"
)

var (
	addr     = netip.MustParseAddr
	addrPort = netip.MustParseAddrPort
	prefix   = netip.MustParsePrefix
)

func TestEveryKeyReachesItsSetting(t *testing.T) {
	got := mustParse(t, `
node: sbc-1
data_dir: /var/lib/xrsbc
retention: {max_age: 7d, max_size: 1.5 GiB}
log: {level: debug, format: JSON}
shutdown: {drain: 15s}
http: {listen: "[::1]:9090"}
sip:
  mode: proxy
  listen: [{address: 198.51.100.1, advertise: 203.0.113.1}, tcp://198.51.100.1:5070]
  resolver: 127.0.0.53
  limits: {calls: 1, connections: 2, requests_per_second: 3.5}
  timers: {t1: 4ms, failover: 5s, ring: 6m, max_duration: 7h, min_session_expires: 8m}
media: {address: 198.51.100.2, advertise: 203.0.113.2, ports: 2000-2999, forwarder: userspace, timeout: 9s, hold_timeout: 10m, bpffs: /run/bpf, lease: 16s}
measure:
  gmin: 8
  jitter_buffer: {adaptive: no, nominal: 60ms, maximum: 120ms}
  codecs: {opus: {ie: 1, bpl: 20, wideband: false, delay: 3ms}}
trunks:
  west:
    sources: [198.51.100.77/24, 203.0.113.9:5070]
    headers: X-Account
    force_rport: true
    media: {address: 198.51.100.3, advertise: 203.0.113.3, latch: any, nat: true, srtp: require, rtcp_mux: offer, avpf: refuse, believe_reports: false}
    policy: strict
  east:
    targets: [sip.example.net, {address: tcp://203.0.113.4:5080, priority: 2, weight: 3}]
    probe: 11s
    auth: {username: me, password: " 007 "}
    limits: {calls: 12, calls_per_second: 0.5}
routes:
  - {from: west, to: east, prefix: 0044, strip: 4, prepend: +44}
policies:
  strict: {allow: [], deny: delay, request: [], inject: off, identity: own, monitor: true, reports: off}
  default: {require: voip-metrics, unsolicited: stat-summary}
redis: {url: redis://127.0.0.1/1, username: u, password: p, prefix: voice, shards: 4, stream_length: 13, ttl: 14m}
`)
	lenient := sdpxr.DefaultPolicy()
	lenient.Require, lenient.Unsolicited = []sdpxr.Token{{Name: "voip-metrics"}}, []sdpxr.Token{{Name: "stat-summary"}}
	got.Integrations = Integrations{} // they have a test of their own
	equal(t, got, &Config{
		Drain: 15 * time.Second, LogFormat: logging.JSON,
		LogLevel: slog.LevelDebug,
		HTTP:     HTTP{Addr: addrPort("[::1]:9090"), Chosen: true},
		Store: store.Config{
			Dir: "/var/lib/xrsbc", MaxAge: 168 * time.Hour, MaxBytes: 3 << 29,
			Redis: store.RedisConfig{
				URL: "redis://127.0.0.1/1", Username: "u", Password: "p", Prefix: "voice", Shards: 4, StreamLength: 13, TTL: 14 * time.Minute,
				Timeout: setting.DefaultRedisTimeout, Recheck: setting.DefaultRedisRecheck, GroupTimeout: time.Hour,
			},
		},
		Media: mediarelay.Config{
			Node: "sbc-1", Addresses: []netip.Addr{addr("198.51.100.3"), addr("198.51.100.2")}, MinPort: 2000, MaxPort: 2999,
			Forwarder: mediarelay.ForwarderUserspace, Timeout: 9 * time.Second, HoldTimeout: 10 * time.Minute,
			BPFFS: "/run/bpf", Lease: 16 * time.Second,
			Measure: meter.Config{Gmin: 8, JitterBuffer: meter.JitterBuffer{Nominal: 60 * time.Millisecond, Maximum: 120 * time.Millisecond}},
			Codecs:  map[string]emodel.Codec{"OPUS": {Name: "configured for OPUS", Ie: 1, Bpl: 20, Delay: 3 * time.Millisecond}},
		},
		SIP: sip.Config{
			Mode: sip.Proxy,
			Listen: []sip.Listener{
				{Addr: addrPort("198.51.100.1:5060"), Advertise: addr("203.0.113.1")},
				{Transport: sip.TCP, Addr: addrPort("198.51.100.1:5070")},
			},
			Resolver: addrPort("127.0.0.53:53"),
			Limits:   sip.Limits{Calls: 1, Connections: 2, RequestsPerSecond: 3.5},
			Timers: sip.Timers{
				T1: 4 * time.Millisecond, Failover: 5 * time.Second, Ring: 6 * time.Minute,
				MaxDuration: 7 * time.Hour, MinSessionExpires: 8 * time.Minute,
			},
			Routes: []sip.Route{{From: "west", To: "east", Prefix: "0044", Strip: 4, Prepend: "+44"}},
			Trunks: []sip.Trunk{{
				Name: "west", Headers: []string{"X-Account"}, ForceRport: true,
				Sources: []sip.Source{{Prefix: prefix("198.51.100.0/24")}, {Prefix: prefix("203.0.113.9/32"), Port: 5070}},
				Media: mediarelay.Trunk{
					Name: "west", Address: addr("198.51.100.3"), Advertise: addr("203.0.113.3"),
					Transport: mediarelay.Transport{
						Latch: mediarelay.LatchAny, NAT: true, SRTP: mediarelay.SRTPRequire, Mux: mediarelay.PreferenceOffer, Feedback: mediarelay.PreferenceRefuse,
					},
					DistrustReports: true,
					Policy: sdpxr.Policy{
						Allow: []sdpxr.Token{}, Deny: []sdpxr.Token{{Name: "delay"}}, Request: []sdpxr.Token{},
						Inject: sdpxr.InjectOff, Identity: sdpxr.IdentityOwn, Monitor: true, Reports: sdpxr.ReportsOff,
					},
				},
			}, {
				Name: "east", Probe: 11 * time.Second, Username: "me", Password: " 007 ", MaxCalls: 12, CallsPerSecond: 0.5,
				Targets: []sip.Target{
					{Host: "sip.example.net", Weight: 1},
					{Transport: sip.TCP, Host: "203.0.113.4", Port: 5080, Priority: 2, Weight: 3},
				},
				Media: mediarelay.Trunk{Name: "east", Address: addr("198.51.100.2"), Advertise: addr("203.0.113.2"), Policy: lenient},
			}},
		},
	})
}

func TestMediaAddressFollowsTheListener(t *testing.T) {
	for _, tc := range []struct{ listen, source, address, advertise string }{
		{"127.0.0.2", "127.0.0.1", "127.0.0.2", ""},
		{"0.0.0.0", "127.0.0.1", "127.0.0.1", ""},
		{"[127.0.0.1, 198.51.100.1, 198.51.100.2]", "203.0.113.0/24", "198.51.100.1", ""},
		{`[127.0.0.1, "[::1]:5060"]`, `"::1"`, "::1", ""},
		{"{address: 198.51.100.1, advertise: 203.0.113.1}", "203.0.113.9", "198.51.100.1", "203.0.113.1"},
		{"[]", "203.0.113.9", "127.0.0.1", ""},
	} {
		cfg := mustParse(t, "sip: {listen: "+tc.listen+"}\ntrunks: {a: {sources: "+tc.source+"}}")
		advertise, _ := netip.ParseAddr(tc.advertise)
		media := cfg.SIP.Trunks[0].Media
		equal(t, []netip.Addr{media.Address, media.Advertise}, []netip.Addr{addr(tc.address), advertise})
		equal(t, cfg.Media.Addresses, []netip.Addr{addr(tc.address)})
	}
}

func TestPaths(t *testing.T) {
	home, work := t.TempDir(), t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("XDG_STATE_HOME", "")
	t.Chdir(work)
	dataDir := func(text string, flags Flags) string {
		cfg, err := Load(writeFile(t, "etc/sbc.yaml", []byte(text)), flags)
		if err != nil {
			t.Fatal(err)
		}
		return cfg.Store.Dir
	}
	equal(t, dataDir("", Flags{}), filepath.Join(home, ".local/state/xrsbc"))
	equal(t, dataDir("data_dir: ~/calls", Flags{}), filepath.Join(home, "calls"))
	equal(t, dataDir("data_dir: calls", Flags{}), filepath.Join(work, "etc/calls"))
	equal(t, dataDir("data_dir: calls", Flags{DataDir: "here"}), filepath.Join(work, "here"))
	t.Setenv("XDG_STATE_HOME", "/state")
	equal(t, dataDir("", Flags{}), "/state/xrsbc")
}

func TestAnchorsAndMerges(t *testing.T) {
	cfg := mustParse(t, `
trunks:
  a: &common {probe: 5s, limits: {calls: 7}, headers: &h [X-A]}
  b: {probe: 9s, <<: *common}
  c: {headers: *h}
`)
	b, c := cfg.SIP.Trunks[1], cfg.SIP.Trunks[2]
	equal(t, []any{b.Probe, b.MaxCalls, c.Headers}, []any{9 * time.Second, 7, []string{"X-A"}})
}

func TestExamples(t *testing.T) {
	paths, err := filepath.Glob("../../../../configs/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatal("no examples", err)
	}
	dir := t.TempDir()
	testenv.WriteCertificate(t, filepath.Join(dir, "tls/sbc"))
	testenv.WriteCertificate(t, filepath.Join(dir, "tls/peers"))
	t.Setenv("SOUTH_PASSWORD", "south")
	t.Setenv("REDIS_PASSWORD", "redis")

	loaded := map[string]*Config{}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		cfg, err := Load(writeFile(t, filepath.Join(dir, filepath.Base(path)), data), Flags{})
		if err != nil {
			t.Fatal(err)
		}
		equal(t, cfg.Warnings, nil)
		loaded[filepath.Base(path)] = cfg
	}

	peering := loaded["peering.yaml"].SIP
	server, client := peering.TLS, peering.Trunks[1].TLS
	if len(server.Certificates) != 1 || server.ClientAuth != tls.RequireAndVerifyClientCert || server.ClientCAs == nil ||
		len(client.Certificates) != 1 || !client.RootCAs.Equal(server.ClientCAs) || client.ServerName != "sbc.north.example" {
		t.Errorf("TLS is not mutual:\n%+v\n%+v", server, client)
	}
}

func TestLoadStoreOverlooksTheRest(t *testing.T) {
	path := writeFile(t, filepath.Join(t.TempDir(), "sbc.yaml"), []byte(`
data_dir: /calls
sip: {tls: {certificate: absent, key: absent}}
trunks: {a: {auth: {username: a, password: "${XRSBC_UNSET}"}}}
redis: {url: "${XRSBC_UNSET}", prefix: voice}
`))
	local, err := LoadStore(path, Flags{}, DataFolder)
	equal(t, []any{local.Dir, local.Redis.URL, err}, []any{"/calls", "", nil})
	remote, err := LoadStore(path, Flags{Redis: "redis://127.0.0.1"}, Redis)
	equal(t, []any{remote.Redis.Prefix, remote.Redis.URL, err}, []any{"voice", "redis://127.0.0.1", nil})

	for _, text := range []string{"datadir: /calls", "data_dir: ${XRSBC_UNSET}", "\tdata_dir: /calls"} {
		if _, err := LoadStore(writeFile(t, path, []byte(text)), Flags{}, DataFolder); err == nil {
			t.Errorf("%q fell back to the default folder", text)
		}
	}
}
