//go:build linux

package test

import (
	"fmt"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"testing"
)

// An sbc is a running xrsbc serve. As its test ends it must stop with status 0,
// which it does not if the race detector saw anything.
type sbc struct {
	*process
	host    host
	sip     netip.AddrPort
	dataDir string
}

func (b build) serve(t *testing.T, h host, args ...string) *sbc {
	t.Helper()
	s := &sbc{host: h, dataDir: t.TempDir()}
	s.process = start(t, "xrsbc", b.command(h, append([]string{"serve", "--data-dir", s.dataDir}, args...)...))
	t.Cleanup(s.stop)
	s.expect(`msg=ready`)
	s.sip = netip.MustParseAddrPort(s.expect(`service=sip address=\w+://(\S+)`)[1])
	return s
}

// A route is the configuration of an SBC that sends every call to one callee.
type route struct {
	transport string
	callee    netip.AddrPort
	// more is further top-level YAML.
	more string
}

// deepBuffer keeps a stall of a loaded machine from counting as discards.
const deepBuffer = "measure: {jitter_buffer: {adaptive: false, nominal: 10s, maximum: 20s}}\n"

// yaml puts everything on a host's loopback.
func (r route) yaml(h host) string {
	return fmt.Sprintf(`
sip: {listen: ["%[1]s://%[4]s:0"]}
media: {address: %[4]s, forwarder: userspace}
trunks:
  access: {sources: [127.0.0.1]}
  core: {targets: ["%[1]s://%[2]s"]}
routes: [{from: access, to: core}]
%[3]s`, r.transport, r.callee, r.more, h.private().addr)
}

func serveRoute(t *testing.T, h host, r route) *sbc {
	t.Helper()
	return checked.serveConfig(t, h, r.yaml(h))
}

func (b build) serveConfig(t *testing.T, h host, config string) *sbc {
	t.Helper()
	return b.serve(t, h, "--config", writeFile(t, t.TempDir(), "xrsbc.yaml", "http: {listen: 127.0.0.1:0}\n"+config))
}

// get returns the status and the body of the answer to an HTTP request.
func (s *sbc) get(path string) (status int, body string) {
	s.t.Helper()
	return s.host.request(s.t, http.MethodGet, s.site()+path)
}

// site returns the address of its web page.
func (s *sbc) site() string {
	s.t.Helper()
	return s.expect(`service=http address=(\S+)`)[1]
}

// metric returns the sum of the series whose text starts with prefix. There must be one.
func (s *sbc) metric(prefix string) float64 {
	s.t.Helper()
	sum, err := s.findMetric(prefix)
	must(s.t, err)
	return sum
}

// findMetric is metric for a series that may be yet to appear.
func (s *sbc) findMetric(prefix string) (float64, error) {
	s.t.Helper()
	_, page := s.get("/metrics")
	sum, found := 0.0, false
	for line := range strings.Lines(page) {
		if strings.HasPrefix(line, prefix+" ") || strings.HasPrefix(line, prefix+"{") {
			fields := strings.Fields(line)
			value, err := strconv.ParseFloat(fields[len(fields)-1], 64)
			must(s.t, err)
			sum, found = sum+value, true
		}
	}
	if !found {
		return 0, fmt.Errorf("/metrics has no %s:\n%s", prefix, page)
	}
	return sum, nil
}

func (s *sbc) awaitMetric(series string, want float64) {
	s.t.Helper()
	s.await(func() error {
		got, err := s.findMetric(series)
		if err == nil && got != want {
			return fmt.Errorf("%s is %v, want %v", series, got, want)
		}
		return err
	})
}

func (s *sbc) awaitAtLeast(series string, least int) {
	s.t.Helper()
	s.await(func() error {
		got, err := s.findMetric(series)
		if err == nil && int(got) < least {
			return fmt.Errorf("%s is %v, want at least %d", series, got, least)
		}
		return err
	})
}
