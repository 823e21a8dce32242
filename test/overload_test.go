//go:build linux

package test

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/xrsbc/xrsbc/internal/phone"
)

// whileTalking checks that calls lose no packet during trouble, and then hangs them up.
func (s *station) whileTalking(calls []*conversation, trouble func()) {
	s.t.Helper()
	var stops []func()
	for _, c := range calls {
		stops = append(stops, c.keepTalking(s.t))
	}
	trouble()
	for i, c := range calls {
		stops[i]()
		must(s.t, c.caller.HangUp(deadline(s.t)))
	}
	s.checkClean(calls...)
}

// fill places calls until one gets 503.
func (s *station) fill(most int) (calls []*conversation) {
	s.t.Helper()
	for len(calls) <= most {
		c := s.newConversation()
		err := c.connect(deadline(s.t), s.line)
		if isRefusal(err, 503) {
			return calls
		}
		must(s.t, err)
		calls = append(calls, c)
	}
	s.t.Fatalf("more than %d calls were taken", most)
	return nil
}

func TestThreeTimesTheCapacity(t *testing.T) {
	t.Parallel()
	const capacity, waves = 10, 20
	s := newStation(t).set("sip", fmt.Sprintf("limits: {calls: %d}", capacity)).start()
	calls := s.fill(capacity)
	if len(calls) != capacity {
		t.Fatalf("%d calls were taken", len(calls))
	}
	ctx, offer := deadline(t), s.newConversation().callerMedia
	s.whileTalking(calls, func() {
		pace := time.Tick(100 * time.Millisecond)
		for range waves {
			var excess errgroup.Group
			for range 2 * capacity {
				excess.Go(func() error {
					if _, err := s.caller.Dial(ctx, s.sip, "1000", offer); !isRefusal(err, 503) {
						return errors.Join(errors.New("a call beyond the capacity did not get 503"), err)
					}
					return nil
				})
			}
			must(t, excess.Wait())
			<-pace
		}
	})
	must(t, s.callWhenTaken().talk(ctx, 5))
}

// callWhenTaken tries again after a 503, as an SBC that was starved goes on shedding for a second.
func (s *station) callWhenTaken() *conversation {
	s.t.Helper()
	c := s.newConversation()
	s.await(func() error {
		err := c.connect(deadline(s.t), s.line)
		if !isRefusal(err, 503) {
			must(s.t, err)
		}
		return err
	})
	return c
}

// checkShortage checks that an SBC which runs out after some calls says so once, and recovers.
func (s *station) checkShortage(fewest, most int, cause string) {
	s.t.Helper()
	calls := s.fill(most)
	if len(calls) < fewest {
		s.t.Fatalf("only %d calls were taken", len(calls))
	}
	s.whileTalking(calls, func() {
		for range 5 {
			s.checkRefused(503)
		}
	})
	must(s.t, s.call().talk(deadline(s.t), 5))
	s.expect(`level=ERROR msg="out of media ports or descriptors.*` + cause)
	if lines := strings.Count(s.said(), "level=ERROR"); lines != 1 {
		s.t.Errorf("%d errors were logged, want 1", lines)
	}
}

func TestOutOfPorts(t *testing.T) {
	t.Parallel()
	newStation(t).set("media", "ports: 20000-20011").start().checkShortage(3, 3, "no media port is free")
}

func TestOutOfDescriptors(t *testing.T) {
	t.Parallel()
	const limit = 80
	s := newStation(t)
	s.launcher = fmt.Sprint("ulimit -n ", limit, " && export GOMAXPROCS=2") // each forwarding loop takes some
	s.start().expect(`level=WARN msg="the limit on open files does not cover media.ports.* limit=80 `)
	s.checkShortage(1, limit/4, "raise the limit on open files")
}

// flood sends 40,000 datagrams in two seconds. It returns after the first quarter,
// with a function that waits for the rest.
func flood(t *testing.T, from host, to netip.AddrPort, datagram func(self netip.AddrPort, n int) []byte) (wait func()) {
	t.Helper()
	conn, err := from.listenUDP(netip.AddrPortFrom(from.addr, 0))
	must(t, err)
	self := netip.MustParseAddrPort(conn.LocalAddr().String())
	t.Cleanup(func() { conn.Close() })
	pace := time.Tick(10 * time.Millisecond)
	send := func(first, end int) (err error) {
		for n := first; n < end && err == nil; n++ {
			if n%200 == 0 {
				<-pace
			}
			_, err = conn.WriteToUDPAddrPort(datagram(self, n), to)
		}
		return err
	}
	must(t, send(0, 10_000))
	var sending errgroup.Group
	sending.Go(func() error { return send(10_000, 40_000) })
	return func() { must(t, sending.Wait()) }
}

func TestFloodOnOneMediaPort(t *testing.T) {
	t.Parallel()
	s := newStation(t).start()
	target, other := s.call(), s.call()
	must(t, target.talk(deadline(t), 5))
	port, err := phone.ParseRemote(target.caller.RemoteSDP)
	must(t, err)
	packet := target.calleeMedia.Received().RTP[0].Bytes

	s.whileTalking([]*conversation{other}, func() {
		flood(t, spareHost(), port.RTP, func(netip.AddrPort, int) []byte { return packet })()
	})
	s.get("/api/v1/live") // Listing a call empties its sockets, which must have room for what follows.
	dropped, forwarded := s.metric(`xrsbc_media_dropped_total{reason="stranger"}`), len(target.calleeMedia.Received().RTP)-5
	if dropped == 0 || forwarded > 0 {
		t.Errorf("of the flood, %v packets were counted as a stranger's and %d forwarded", dropped, forwarded)
	}
	must(t, target.talk(deadline(t), 5))
}

func TestFloodFromOneSIPSource(t *testing.T) {
	t.Parallel()
	s, source := newStation(t), spareHost()
	s.build = released // Starved and under the race detector, it could not read a full socket within a transaction's life.
	s.set("sip", "limits: {requests_per_second: 50}").edit("trunks:", fmt.Sprintf("trunks:\n  noisy: {sources: %s}", source.addr)).start()
	invite := func(self netip.AddrPort, n int) []byte {
		return fmt.Appendf(nil, "INVITE sip:1@%[1]s SIP/2.0\r\nVia: SIP/2.0/UDP %[2]s;branch=z9hG4bK%[3]d\r\nMax-Forwards: 70\r\n"+
			"From: <sip:noisy@%[2]s>;tag=1\r\nTo: <sip:1@%[1]s>\r\nCall-ID: flood-%[3]d\r\nCSeq: 1 INVITE\r\n"+
			"Contact: <sip:%[2]s>\r\nContent-Length: 0\r\n\r\n", s.sip, self, n)
	}
	running := s.call()
	s.whileTalking([]*conversation{running}, func() {
		defer flood(t, source, s.sip, invite)()
		must(t, running.caller.Reinvite(deadline(t), running.callerMedia))
		must(t, s.call().talk(deadline(t), 5))
	})
	s.awaitAtLeast("xrsbc_sip_input_refused_total", 1)
}
