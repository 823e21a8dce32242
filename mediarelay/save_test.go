package mediarelay_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

// node is a call between two endpoints, on a relay that can be replaced.
type node struct {
	*mediarelay.Session
	t     *testing.T
	relay *mediarelay.Relay
	cfg   mediarelay.SessionConfig
	a, b  *endpoint
}

// newNode connects a call whose peers' SDP is given in shorthand.
func newNode(t *testing.T, callerSDP, calleeSDP string, cfg mediarelay.SessionConfig) *node {
	cfg.Caller, cfg.Callee = &mediarelay.Trunk{Name: "access"}, &mediarelay.Trunk{Name: "core"}
	if strings.Contains(callerSDP, "key") != strings.Contains(calleeSDP, "key") {
		cfg.Callee.SRTP = mediarelay.SRTPRequire
	}
	n := &node{t: t, relay: newRelay(t, mediarelay.Config{}), cfg: cfg, a: newEndpoint(t), b: newEndpoint(t)}
	n.Session = newSession(t, n.relay, cfg)
	n.b.aim(must(n.Offer(caller, body(callerSDP+" mux", callerKey, n.a.port()))), calleeKey)
	n.a.aim(must(n.Answer(callee, body(calleeSDP+" mux", calleeKey, n.b.port()))), callerKey)
	n.Connect()
	return n
}

// restart drops the relay without a word to the peers, and goes on from a state.
func (n *node) restart(state []byte) {
	n.t.Helper()
	if err := n.relay.Suspend(); err != nil {
		n.t.Fatal(err)
	}
	n.relay = newRelay(n.t, mediarelay.Config{})
	s := must(n.relay.Restore(state, n.cfg))
	n.t.Cleanup(func() { s.Close() })
	n.relay.Restored()
	n.Session = s
}

func isRTP(datagram []byte) bool { return !isRTCP(datagram) }

// talk checks that the caller's packets reach the callee, however they are numbered there.
func (n *node) talk(sequences ...uint16) {
	n.t.Helper()
	for _, sequence := range sequences {
		n.a.send(speech(0xA, sequence))
		if got := n.b.next(isRTP); !bytes.Equal(got[4:], speech(0xA, sequence)[4:]) {
			n.t.Fatalf("packet %d did not cross intact", sequence)
		}
	}
}

// report has the callee report on the caller's stream, and returns the highest
// sequence number that the caller is told of.
func (n *node) report(highest, lost uint32) uint32 {
	rr := must((&rtcp.ReceiverReport{SSRC: 0xB, Reports: []rtcp.ReceptionReport{{SSRC: 0xA, LastSequenceNumber: highest, TotalLost: lost}}}).Marshal())
	n.b.send(rr)
	const highestAt = 16
	return binary.BigEndian.Uint32(n.a.next(func(d []byte) bool { return bytes.HasPrefix(d, rr[:highestAt]) })[highestAt:])
}

func TestARestoredCallGoesOnInTheSameRecord(t *testing.T) {
	// Were audio due from the callee, its silence would change the verdict as time passed.
	n := newNode(t, "RTP/AVP sendonly", "RTP/AVP recvonly", mediarelay.SessionConfig{})
	n.talk(1, 2, 4, 5)
	n.report(5, 2)
	before, state := n.Snapshot(), n.AppendState(nil)
	n.talk(6, 7)
	n.restart(state)

	same := cmpopts.IgnoreFields(record.Call{}, "EndedAt", "DurationMS", "MeasurementGaps")
	if diff := cmp.Diff(before, n.Snapshot(), same); diff != "" || n.ID() != before.ID {
		t.Errorf("restoring changed the record:\n%s", diff)
	}

	// The callee missed 8 to 899, and then loses one more.
	n.talk(900, 901)
	n.report(901, 2+892)
	n.talk(902, 904, 905)
	n.report(905, 2+892+2)
	rec := n.Close()
	s := rec.Streams[0]
	if m := s.Measured; len(rec.Streams) != 1 || m.PacketsReceived != 9 || m.PacketsLost != 2 || m.PayloadBytes != 9*160 {
		t.Errorf("%d streams; measured %+v", len(rec.Streams), m)
	}
	if s.Onward.PacketsExpected != 4+3 || s.Onward.PacketsLost != 2 {
		t.Errorf("onward %+v, want 2 lost of 7", s.Onward)
	}
	if got := *rec.Legs[1].Media[0].RTCP; got != (record.Traffic{Packets: 3, Bytes: 3 * 32}) {
		t.Errorf("the callee's RTCP = %+v", got)
	}
	if gaps := rec.MeasurementGaps; len(gaps) != 1 || gaps[0].From.Before(before.EndedAt) || gaps[0].To.Before(gaps[0].From) {
		t.Errorf("gaps = %v, after %v", gaps, before.EndedAt)
	}
	if n.AppendState(nil) != nil {
		t.Error("a closed session has a state")
	}
}

func TestALongGapIsNoTimeout(t *testing.T) {
	var timedOut atomic.Bool
	n := newNode(t, "RTP/AVP", "RTP/AVP", mediarelay.SessionConfig{OnTimeout: func() { timedOut.Store(true) }})
	n.talk(1, 2)
	n.restart(regexp.MustCompile(`"\d{4}-\d\d-\d\dT`).ReplaceAll(n.AppendState(nil), []byte(`"2020-01-01T`)))
	n.talk(30000, 30001)
	rec := n.Close()
	if m := rec.Streams[0].Measured; timedOut.Load() || m.PacketsReceived != 4 || m.PacketsLost != 0 || rec.MeasurementGaps[0].From.Year() != 2020 {
		t.Errorf("timed out: %v; measured %+v; gaps %v", timedOut.Load(), m, rec.MeasurementGaps)
	}
}

func TestGapsAreBounded(t *testing.T) {
	n := newNode(t, "RTP/AVP", "RTP/AVP", mediarelay.SessionConfig{})
	var last time.Time
	for range 20 {
		last = time.Now().Truncate(time.Millisecond)
		n.restart(n.AppendState(nil))
	}
	if gaps := n.Close().MeasurementGaps; len(gaps) != 16 || gaps[15].To.Before(last) {
		t.Errorf("gaps = %v, the last restart at %v", gaps, last)
	}
}

func TestOurIdentityOutlivesARestart(t *testing.T) {
	var injected []mediarelay.RTCP
	n := newNode(t, "RTP/AVP", "RTP/AVP", mediarelay.SessionConfig{OnRTCP: func(d mediarelay.RTCP) {
		if d.Data = slices.Clone(d.Data); d.Injected {
			injected = append(injected, d)
		}
	}})
	n.talk(1, 2)
	state := n.AppendState(nil)
	n.Close()
	n.restart(state)
	n.Close()

	const reportAndName = 8 + 40
	first, second := n.a.next(isRTCP), n.a.next(isRTCP)
	if !bytes.Equal(first[:reportAndName], second[:reportAndName]) {
		t.Errorf("our SSRC and CNAME went from\n%x to\n%x", first, second)
	}
	d := injected[len(injected)-1]
	if !bytes.Equal(d.Data, second) || d.Side != caller || d.Source != n.a.relay || d.Destination.Port() != n.a.port() {
		t.Errorf("OnRTCP saw %+v", d)
	}
}

func TestOnRTCPSeesPlainText(t *testing.T) {
	seen := make(chan mediarelay.RTCP, 1)
	n := newNode(t, "RTP/SAVP key", "RTP/SAVP key", mediarelay.SessionConfig{OnRTCP: func(d mediarelay.RTCP) {
		if d.Data = slices.Clone(d.Data); !d.Injected {
			seen <- d
			panic("a fault here harms no call")
		}
	}})
	n.report(7, 0)
	d := <-seen
	rr := must(rtcp.Unmarshal(d.Data))[0].(*rtcp.ReceiverReport)
	if rr.Reports[0].LastSequenceNumber != 7 || d.Side != callee || d.Source.Port() != n.b.port() || d.Destination != n.b.relay {
		t.Errorf("OnRTCP saw %+v", d)
	}
}

func TestARestoredCallKnowsAPeerBehindANAT(t *testing.T) {
	changed := make(chan struct{}, 1)
	n := newNode(t, "RTP/AVP", "RTP/AVP", mediarelay.SessionConfig{OnChange: func() { changed <- struct{}{} }})
	mapped := newEndpoint(t)
	mapped.relay, n.a = n.a.relay, mapped
	n.talk(1)
	<-changed
	n.restart(n.AppendState(nil))
	n.b.send(speech(0xB, 1))
	mapped.next(isRTP)
}

func TestAnOfferCanBeAnsweredOrRefusedAfterARestart(t *testing.T) {
	n := newNode(t, "RTP/SAVP key", "RTP/SAVP key", mediarelay.SessionConfig{})
	n.talk(1)
	again := func(key string, e *endpoint) []byte { return body("RTP/SAVP key mux", key, e.port()) }
	offer := must(n.Offer(caller, again(callerKey, n.a)))
	answer := must(n.Answer(callee, again(calleeKey, n.b)))
	must(n.Offer(caller, again(callerKey, n.a)))
	state := n.AppendState(nil)

	n.restart(state)
	n.Rollback()
	n.AppendState(nil)
	n.talk(2)
	state = n.AppendState(nil)
	n.restart(state)
	if got := must(n.Offer(caller, again(callerKey, n.a))); !bytes.Equal(got, offer) {
		t.Errorf("the offer went from\n%s\nto\n%s", offer, got)
	}
	n.restart(n.AppendState(nil))
	if got := must(n.Answer(callee, again(calleeKey, n.b))); !bytes.Equal(got, answer) {
		t.Errorf("the answer went from\n%s\nto\n%s", answer, got)
	}
	n.AppendState(nil)
	n.talk(3)
}

func TestSRTPCrossesARestartAndARollover(t *testing.T) {
	for _, callerSDP := range []string{"RTP/SAVP key", "RTP/AVP"} {
		t.Run(callerSDP, func(t *testing.T) {
			changed := make(chan struct{}, 8)
			n := newNode(t, callerSDP, "RTP/SAVP key", mediarelay.SessionConfig{OnChange: func() { changed <- struct{}{} }})
			n.talk(65533)
			<-changed
			state := n.AppendState(nil)
			n.talk(65534, 65535, 0, 1)
			n.report(1, 0)
			n.restart(state)
			n.AppendState(nil)
			time.Sleep(10 * time.Millisecond) // a restored key gains an SRTCP index each millisecond

			// Reports are in the callee's numbering, which has leapt.
			n.a.send(speech(0xA, 50))
			first := uint32(binary.BigEndian.Uint16(n.b.next(isRTP)[2:]))
			n.report(first, 2000)
			n.talk(51, 52, 53)
			if got := n.report(first+3, 2001); got != 53 {
				t.Errorf("the caller is told of packet %d, want 53", got)
			}
			if s := n.Close().Streams[0]; s.Measured.PacketsLost != 0 || s.Onward.PacketsExpected != 3 || s.Onward.PacketsLost != 1 {
				t.Errorf("measured %+v, onward %+v", s.Measured, s.Onward)
			}
		})
	}
}

func TestACallWhosePortsAreTakenStillHasItsRecord(t *testing.T) {
	n := newNode(t, "RTP/AVP", "RTP/AVP", mediarelay.SessionConfig{})
	n.talk(1, 2)
	state := n.AppendState(nil)
	_ = n.relay.Suspend()
	squatter := must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, n.b.relay.Port()+1))))
	defer squatter.Close()

	s, err := newRelay(t, mediarelay.Config{}).Restore(state, mediarelay.SessionConfig{})
	if !errors.Is(err, mediarelay.ErrNoPorts) || isBound(n.a.relay.Port()) {
		t.Errorf("error = %v; the other port is bound: %v", err, isBound(n.a.relay.Port()))
	}
	rec := s.Close()
	if rec.ID != n.ID() || rec.Streams[0].Measured.PacketsReceived != 2 || rec.Legs[1].Trunk != "core" || *rec.Legs[1].Media[0].Local != n.b.relay.String() {
		t.Errorf("record = %+v", rec)
	}
}

func TestACallThatWasNotRoutedCanBeRestored(t *testing.T) {
	relay := newRelay(t, mediarelay.Config{})
	cfg := mediarelay.SessionConfig{Caller: &mediarelay.Trunk{Policy: sdpxr.DefaultPolicy()}}
	if rec := must(relay.Restore(relay.NewSession(cfg).AppendState(nil), cfg)).Close(); len(rec.Legs) != 1 {
		t.Errorf("legs = %+v", rec.Legs)
	}
}

func TestATrunksReportsCanBeDistrusted(t *testing.T) {
	n := newNode(t, "RTP/AVP", "RTP/AVP", mediarelay.SessionConfig{})
	n.cfg.Callee.DistrustReports = true // from the restart on
	n.talk(1, 2, 3)
	n.report(3, 1)
	if s := n.Snapshot().Streams[0]; s.Onward == nil {
		t.Fatalf("nothing was inferred from %v", s.Reported)
	}
	n.restart(n.AppendState(nil))
	if s := n.Close().Streams[0]; s.Onward != nil || s.Reported["rr"]["not_believed"] == nil {
		t.Errorf("onward %+v, reported %v", s.Onward, s.Reported)
	}
}

func TestOurSSRCLeavesALineThatIsClosed(t *testing.T) {
	n := newNode(t, "RTP/AVP", "RTP/AVP", mediarelay.SessionConfig{})
	n.talk(1, 2)
	must(n.Offer(caller, body("RTP/AVP", callerKey, 0)))
	must(n.Answer(callee, body("RTP/AVP", calleeKey, 0)))
	n.a.next(func(d []byte) bool {
		packets, _ := rtcp.Unmarshal(d)
		return slices.ContainsFunc(packets, func(p rtcp.Packet) bool { _, bye := p.(*rtcp.Goodbye); return bye })
	})
}
