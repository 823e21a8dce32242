//go:build linux

package test

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/store/record"
)

const floating = "198.18.0.10"

// A pair is two SBCs on one switch, which also has the phones and Redis.
type pair struct {
	t *testing.T
	// lan is the switch.
	lan   host
	a, b  *station
	redis *redis.Client
}

// newPair prepares the nodes. Neither has the floating address.
func newPair(t *testing.T) *pair {
	t.Helper()
	at := func(h host, last byte) host { return host{h.namespace, netip.AddrFrom4([4]byte{198, 18, 0, last})} }
	p := &pair{t: t, lan: at(isolated(t), 1)}
	p.lan.namespace.IP("link add lan type bridge", "link set lan up",
		"address add 198.18.0.1/24 dev lan", "address add 198.18.0.2/24 dev lan", "address add 198.18.0.3/24 dev lan")
	server := netip.AddrPortFrom(p.lan.addr, 6379)
	start(t, "redis-server", p.lan.command(testenv.Program(t, "redis-server"),
		"--bind", p.lan.addr.String(), "--protected-mode", "no", "--save", "", "--dir", t.TempDir())).awaitBound("tcp", server)
	p.redis = redis.NewClient(&redis.Options{Addr: server.String(), Dialer: p.lan.dial, ReadTimeout: patience})
	t.Cleanup(func() { p.redis.Close() })

	callerHost, calleeHost := at(p.lan, 2), at(p.lan, 3)
	phones := line{callerHost.agent(t), calleeHost.agent(t), netip.MustParseAddrPort(floating + ":5060")}
	node := func(name string, last byte) *station {
		h := at(isolated(t), last)
		testenv.Join(testenv.End{In: p.lan.namespace, Device: "to-" + name}, testenv.End{In: h.namespace, Device: "eth0", Prefixes: []string{h.addr.String() + "/24"}})
		p.lan.namespace.IP("link set to-" + name + " master lan")
		return &station{
			sbc: &sbc{process: &process{t: t}, host: h, sip: phones.sbc, dataDir: filepath.Join(t.TempDir(), "data")}, line: phones,
			callerHost: callerHost, calleeHost: calleeHost, control: netip.AddrPortFrom(loopback.addr, 2223),
			configPath: filepath.Join(t.TempDir(), "xrsbc.yaml"), build: checked,
			config: deepBuffer + fmt.Sprintf(`node: %s
ha: {group: pair, secret: of-sixteen-letters}
redis: {url: "redis://%s"}
ng: {listen: "127.0.0.1:2223"}
sip: {listen: ["%[3]s:5060"]}
media: {address: %[3]s, bpffs: %q}
trunks:
  access: {sources: %s}
  core: {targets: %s}
routes: [{from: access, to: core}]
`, name, server, floating, t.TempDir(), callerHost.addr, phones.callee.Addr()),
		}
	}
	p.a, p.b = node("a", 11), node("b", 12)
	return p
}

// set changes both configurations.
func (p *pair) set(section, keys string) *pair {
	p.a.set(section, keys)
	p.b.set(section, keys)
	return p
}

// start runs a as the active node, and b as its standby.
func (p *pair) start() *pair {
	p.give(p.a)
	p.a.start()
	p.b.start()
	p.a.awaitPair("active", protected)
	p.b.awaitPair("standby", protected)
	return p
}

// give adds the address to a node, and has the switch look for it afresh.
func (p *pair) give(s *station) {
	s.host.namespace.IP("address add " + floating + "/32 dev eth0")
	p.lan.namespace.IP("neighbour flush dev lan")
}

func (p *pair) take(s *station) { s.host.namespace.IP("address delete " + floating + "/32 dev eth0") }

// cutOff takes a off the switch, while its own link stays up.
func (p *pair) cutOff() { p.lan.namespace.IP("link set to-a nomaster") }

func (p *pair) reconnect() { p.lan.namespace.IP("link set to-a master lan") }

type pairStatus struct {
	Role           string
	Protected      bool
	Copies         int
	RecordsWaiting int `json:"records_waiting"`
}

func protected(s pairStatus) bool { return s.Protected }

func anyhow(pairStatus) bool { return true }

func (s *station) awaitPair(role string, holds func(pairStatus) bool) {
	s.t.Helper()
	s.await(func() error {
		var status struct{ HA pairStatus }
		_, body := s.get("/api/v1/status")
		if must(s.t, json.Unmarshal([]byte(body), &status)); status.HA.Role != role || !holds(status.HA) {
			return fmt.Errorf("the status of the %s-to-be is %s", role, body)
		}
		return nil
	})
}

// awaitCopied waits until the standby has all that has happened on the active node.
func (p *pair) awaitCopied(active, standby *station, calls int) {
	p.t.Helper()
	for range 2 { // as in awaitSaved
		active.get("/api/v1/live")
	}
	// A call that starts now is copied no sooner than the others.
	active.markers++
	attempt := active.proxyCall(fmt.Sprint(marker, active.markers))
	must(p.t, attempt.connect(deadline(p.t), active.newConversation()))
	standby.awaitPair("standby", func(s pairStatus) bool { return s.Copies == calls+1 })
	must(p.t, attempt.hangUp(deadline(p.t)))
	standby.awaitPair("standby", func(s pairStatus) bool { return s.Copies == calls })
}

// records waits until n calls have records, each in Redis once and on one node's disk.
func (p *pair) records(n int) (calls []*record.Call) {
	p.t.Helper()
	eventually(p.t, func() error {
		calls = nil
		for _, entry := range p.redis.XRange(p.t.Context(), "xrsbc:{0}:calls", "-", "+").Val() {
			calls = append(calls, decodeRecord(p.t, entry.Values["record"].(string)))
		}
		if calls = slices.DeleteFunc(calls, isMarker); len(calls) < n {
			return fmt.Errorf("Redis has %d records of %d", len(calls), n)
		}
		return nil
	})
	local := slices.DeleteFunc(append(p.a.everyRecord(), p.b.everyRecord()...), isMarker)
	if len(calls) != n || !slices.Equal(sortedIDs(calls), sortedIDs(local)) {
		p.t.Fatalf("want %d records. Redis has %s\nand the nodes %s", n, asJSON(calls), asJSON(local))
	}
	return calls
}

// keepalived runs the shipped example on a node.
func (p *pair) keepalived(s *station) *process {
	testenv.Program(p.t, "curl")
	dir := p.t.TempDir()
	config := strings.Replace(readText(p.t, "../configs/keepalived.conf"), "198.51.100.10", floating, 1)
	// A starved machine must not be taken for a failed node.
	config = strings.NewReplacer("advert_int 0.1", "advert_int 1", "--max-time 1", "--max-time 60", "interval 1\n", "interval 1\ntimeout 60\n").Replace(config)
	k := start(p.t, "keepalived", s.host.command(testenv.Program(p.t, "keepalived"), "--dont-fork", "--log-console", "--no-syslog", "--vrrp",
		"--use-file", writeFile(p.t, dir, "keepalived.conf", config), "--pid", dir+"/main.pid", "--vrrp_pid", dir+"/vrrp.pid"))
	p.t.Cleanup(k.stop) // which ends its child too
	return k
}
