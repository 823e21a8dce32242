//go:build linux

package test

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/store/record"
)

var outages = map[string]func(*station){"crash": (*station).crash, "upgrade": (*station).upgrade}

func TestCallOutlivesARestart(t *testing.T) {
	t.Parallel()
	for name, outage := range outages {
		for _, mode := range []string{"b2bua", "proxy", "ng"} {
			t.Run(name+" "+mode, func(t *testing.T) {
				t.Parallel()
				s := newStation(t)
				if mode == "ng" {
					s.start().line.sbc = startKamailio(t, "udp:"+s.control.String(), s.callee.Addr()).sip
				} else {
					s.set("sip", "mode: "+mode).start()
				}
				checkRestart(s, outage)
			})
		}
	}
}

func checkRestart(s *station, outage func(*station)) {
	t, ctx, c := s.t, deadline(s.t), s.call()
	must(t, c.talk(ctx, 10))
	must(t, c.caller.Reinvite(ctx, c.callerMedia)) // so that what is saved has the streams
	must(t, c.talk(ctx, 10))

	outage(s)
	down := time.Now()
	must(t, c.send(ctx, 10)) // these are lost, and by no peer's fault
	up := time.Now()
	s.start()
	must(t, c.talk(ctx, 10)) // neither phone has been told of other ports

	c.callerMedia = s.callerHost.media(t, phone.MediaConfig{})
	must(t, c.caller.Reinvite(ctx, c.callerMedia))
	must(t, c.talk(ctx, 10))
	must(t, c.callee.HangUp(ctx))
	awaitEnd(t, c.caller)

	// Neither a stop nor another start may find the call again.
	s.exit(syscall.SIGINT)
	s.start().exit(syscall.SIGINT)
	call := s.records(1)[0]
	checkHungUp(t, call, record.Callee)
	checkNoLoss(t, call)
	if gaps := call.MeasurementGaps; call.CallID != c.caller.ID || call.AnsweredAt.After(down) ||
		len(gaps) != 1 || gaps[0].From.After(down) || gaps[0].To.Before(up) {
		t.Errorf("want call %s, with one gap that covers %v to %v: %s", c.caller.ID, down, up, asJSON(call))
	}
}

func TestRingingCallOutlivesACrash(t *testing.T) {
	t.Parallel()
	s := newStation(t).start()
	ctx, c := deadline(t), s.newConversation()
	var dialling errgroup.Group
	dialling.Go(func() (err error) {
		c.caller, err = s.caller.Dial(ctx, s.sip, "1000", c.callerMedia)
		return err
	})
	var err error
	c.callee, err = s.callee.Accept(ctx)
	must(t, err)
	s.crash()
	s.start()
	must(t, c.callee.Answer(ctx, c.calleeMedia))
	must(t, dialling.Wait())
	must(t, c.talk(ctx, 10))
	must(t, c.caller.HangUp(ctx))
	checkHungUp(t, s.records(1)[0], record.Caller)
}

func TestFailedStartKeepsTheCalls(t *testing.T) {
	t.Parallel()
	s := newStation(t).start()
	ctx, bySIP, byNG, proxy := deadline(t), s.call(), s.newConversation(), s.proxyCall("by-ng")
	must(t, proxy.connect(ctx, byNG))
	s.upgrade()

	squatter, err := s.host.listenUDP(s.sip)
	must(t, err)
	s.checkCannotStart("sip.listen")
	must(t, squatter.Close())

	s.start()
	must(t, bySIP.talk(ctx, 5))
	must(t, byNG.talk(ctx, 5))
	must(t, bySIP.caller.HangUp(ctx))
	must(t, proxy.hangUp(ctx))
	for _, call := range s.records(2) {
		checkHungUp(t, call, record.Caller)
	}
}

func (s *station) checkCannotStart(reason string) {
	s.t.Helper()
	p := start(s.t, "the xrsbc that must fail", s.command())
	p.expect("xrsbc: .*" + reason)
	if <-p.exited; p.cmd.ProcessState.ExitCode() != 1 {
		s.t.Errorf("it ended with %v, want status 1", p.cmd.ProcessState)
	}
}

func TestSecondProcessIsRefused(t *testing.T) {
	t.Parallel()
	s := newStation(t).start()
	c, rival := s.call(), newStation(t)
	rival.dataDir = s.dataDir
	rival.checkCannotStart("another")
	must(t, c.talk(deadline(t), 5))
	must(t, c.caller.HangUp(deadline(t)))
	s.checkClean(c)
	s.records(1)
}

func TestDataFolderIsPrivate(t *testing.T) {
	t.Parallel()
	s := newStation(t)
	s.launcher = "umask 0"
	s.start().call()
	s.crash()
	must(t, filepath.Walk(s.dataDir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
		return err
	}))

	secret := func() string {
		data, err := os.ReadFile(filepath.Join(s.dataDir, "secret"))
		must(t, err)
		return string(data)
	}
	first := secret()
	if s.start(); len(first) != 32 || secret() != first {
		t.Errorf("the secret has %d bytes, or has changed", len(first))
	}
}
