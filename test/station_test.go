//go:build linux

package test

import (
	"errors"
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/store/record"
)

// A station is an SBC between two phones that can be started again on the same
// addresses and data folder.
type station struct {
	*sbc
	line
	callerHost, calleeHost host
	control                netip.AddrPort // the ng port
	config, configPath     string
	build                  build
	// launcher, if set, is a shell command to run before the SBC, in its process.
	launcher string
	markers  int
}

// newStation prepares a station on loopback, for edit and then start.
func newStation(t *testing.T) *station {
	t.Helper()
	middle := spareHost()
	return stationOn(t, spareHost(), spareHost(), middle, middle)
}

// stationOn puts the SBC on one host, with one address towards each phone.
func stationOn(t *testing.T, callerHost, calleeHost, near, far host) *station {
	t.Helper()
	s := &station{
		sbc:        &sbc{process: &process{t: t}, host: near, dataDir: filepath.Join(t.TempDir(), "data")},
		callerHost: callerHost, calleeHost: calleeHost, control: spareHost().freeAddr(t),
		configPath: filepath.Join(t.TempDir(), "xrsbc.yaml"), build: checked,
	}
	s.sip = near.freeAddr(t)
	s.line = line{callerHost.agent(t), calleeHost.agent(t), s.sip}
	listen := s.sip.String()
	if far != near {
		listen += ", " + far.freeAddr(t).String()
	}
	s.config = deepBuffer + fmt.Sprintf(`http: {listen: 127.0.0.1:0}
ng: {listen: %s}
sip: {listen: [%s]}
media: {address: %s, forwarder: userspace}
trunks:
  access: {sources: %s}
  core: {targets: %s, media: {address: %s}}
routes: [{from: access, to: core}]
`, s.control, listen, near.addr, callerHost.addr, s.callee.Addr(), far.addr)
	return s
}

// edit changes the configuration, for the next start or reload.
func (s *station) edit(old, replacement string) *station {
	s.t.Helper()
	if !strings.Contains(s.config, old) {
		s.t.Fatalf("there is no %q in:\n%s", old, s.config)
	}
	s.config = strings.Replace(s.config, old, replacement, 1)
	return s
}

// set adds keys to a top-level section that is on one line, or else adds the section.
func (s *station) set(section, keys string) *station {
	if opening := "\n" + section + ": {"; strings.Contains(s.config, opening) {
		return s.edit(opening, opening+keys+", ")
	}
	s.config += section + ": {" + keys + "}\n"
	return s
}

func (s *station) writeConfig() {
	writeFile(s.t, filepath.Dir(s.configPath), filepath.Base(s.configPath), s.config)
}

func (s *station) command() *exec.Cmd {
	s.writeConfig()
	cmd := s.build.command(s.host, "serve", "--config", s.configPath, "--data-dir", s.dataDir)
	if s.launcher != "" {
		cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", s.launcher + ` && exec "$@"`, "sh"}, cmd.Args...)
	}
	return cmd
}

// start runs the SBC. If that process is still running as the test ends, it must stop cleanly.
func (s *station) start() *station {
	s.t.Helper()
	p := start(s.t, "xrsbc", s.command())
	s.process = p
	s.t.Cleanup(func() {
		if p.cmd.Process.Signal(syscall.SIGINT) == nil {
			p.succeed()
		}
	})
	s.expect(`msg=ready`)
	return s
}

func (s *station) signal(signal syscall.Signal) {
	s.t.Helper()
	must(s.t, s.cmd.Process.Signal(signal))
}

// exit stops the SBC with a signal to which it must answer with status 0.
func (s *station) exit(signal syscall.Signal) {
	s.t.Helper()
	s.signal(signal)
	s.succeed()
}

// crash kills the SBC once it has saved what has happened so far.
func (s *station) crash() {
	s.t.Helper()
	s.awaitSaved()
	s.signal(syscall.SIGKILL)
	<-s.exited
	if strings.Contains(s.said(), "DATA RACE") {
		s.t.Error("the race detector spoke before the kill")
	}
}

func (s *station) upgrade() { s.exit(syscall.SIGUSR2) }

// marker starts the Call-ID of an attempt that is made only for its record.
const marker = "marker-"

// awaitSaved waits for a new record to reach the disk, as all that was queued before it then has.
func (s *station) awaitSaved() {
	s.t.Helper()
	// A call queues its state only after its messages have left. Listing it waits for
	// its work in hand, and listing it again for the save that this work asked for.
	for range 2 {
		s.get("/api/v1/live")
	}
	s.markers++
	attempt := s.proxyCall(fmt.Sprint(marker, s.markers))
	if _, err := attempt.command(deadline(s.t), "offer", bencode.Dict{"sdp": "unusable"}); err == nil {
		s.t.Fatal("an unusable offer was taken")
	}
	s.await(func() error {
		if _, complaint, status := run(s.t, "calls", "show", attempt.id, "--data-dir", s.dataDir); status != 0 {
			return errors.New(complaint)
		}
		return nil
	})
}

// records waits until exactly n records are stored, markers apart.
func (s *station) records(n int) []*record.Call {
	s.t.Helper()
	return slices.DeleteFunc(s.sbc.records(n+s.markers), isMarker)
}

func isMarker(call *record.Call) bool { return strings.HasPrefix(call.CallID, marker) }

// everyRecord returns the records that are stored now.
func (s *station) everyRecord() (calls []*record.Call) {
	s.t.Helper()
	for line := range strings.Lines(output(s.t, "calls", "--json", "--limit", "0", "--data-dir", s.dataDir)) {
		calls = append(calls, decodeRecord(s.t, line))
	}
	return calls
}

// checkClean waits for the records of calls, and checks that each caller hung up and nothing was lost.
func (s *station) checkClean(calls ...*conversation) {
	s.t.Helper()
	s.await(func() error {
		stored := s.everyRecord()
		for _, c := range calls {
			i := slices.IndexFunc(stored, func(call *record.Call) bool { return call.CallID == c.caller.ID })
			if i < 0 {
				return fmt.Errorf("no record of %s", c.caller.ID)
			}
			checkHungUp(s.t, stored[i], record.Caller)
			checkNoLoss(s.t, stored[i])
		}
		return nil
	})
}

func checkNoLoss(t *testing.T, call *record.Call) {
	t.Helper()
	senders := map[record.Role]bool{}
	for _, stream := range call.Streams {
		senders[stream.From] = true
		if m := stream.Measured; m.PacketsLost != 0 || m.PacketsReceived == 0 {
			t.Errorf("want packets and no loss from the %s: %s", stream.From, asJSON(m))
		}
	}
	if len(senders) != 2 {
		t.Errorf("want streams from both parties: %s", asJSON(call))
	}
}
