package mediarelay_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/phone"
	"github.com/xrsbc/xrsbc/internal/testenv"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/store/record"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	caller = mediarelay.Caller
	callee = mediarelay.Callee
)

var loopback = testenv.SpareAddr()

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func patience(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func newRelay(t *testing.T, cfg mediarelay.Config) *mediarelay.Relay {
	cfg.Addresses = []netip.Addr{loopback}
	relay := must(mediarelay.New(cfg))
	t.Cleanup(func() { _ = relay.Close() })
	return relay
}

func newSession(t *testing.T, relay *mediarelay.Relay, cfg mediarelay.SessionConfig) *mediarelay.Session {
	if cfg.Caller == nil {
		cfg.Caller = &mediarelay.Trunk{Name: "access", Policy: sdpxr.DefaultPolicy()}
	}
	if cfg.Callee == nil {
		cfg.Callee = &mediarelay.Trunk{Name: "core", Policy: sdpxr.DefaultPolicy()}
	}
	s := relay.NewSession(cfg)
	t.Cleanup(func() { s.Close() })
	return s
}

func newPhone(t *testing.T, cfg phone.MediaConfig) *phone.Media {
	cfg.Address = loopback
	m := must(phone.NewMedia(cfg))
	t.Cleanup(func() { _ = m.Close() })
	return m
}

// negotiate runs an offer and its answer, and returns the bodies that each phone was given.
func negotiate(t *testing.T, s *mediarelay.Session, from mediarelay.Side, offerer, answerer *phone.Media) (offer, answer []byte) {
	t.Helper()
	offer = must(s.Offer(from, offerer.SDP()))
	if err := answerer.SetRemote(offer); err != nil {
		t.Fatal(err)
	}
	answer = must(s.Answer(from.Other(), answerer.SDP()))
	if err := offerer.SetRemote(answer); err != nil {
		t.Fatal(err)
	}
	return offer, answer
}

// wantAudio checks that ten more packets from one phone reach another.
func wantAudio(t *testing.T, from, to *phone.Media) {
	t.Helper()
	before := len(to.Received().RTP)
	if err := from.SendFast(patience(t), 10); err != nil {
		t.Fatal(err)
	}
	if _, err := to.WaitRTP(patience(t), before+10); err != nil {
		t.Fatal(err)
	}
}

func ports(body []byte) []uint16 {
	var all []uint16
	for _, m := range must(sdpxr.Parse(body)).Media {
		all = append(all, m.Port)
	}
	return all
}

func isBound(port uint16) bool {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, port)))
	if err == nil {
		_ = conn.Close()
	}
	return err != nil
}

func TestACallIsRelayedMeasuredAndReportedOn(t *testing.T) {
	for _, mux := range []bool{false, true} {
		t.Run(fmt.Sprint("mux ", mux), func(t *testing.T) {
			s := newSession(t, newRelay(t, mediarelay.Config{Node: "n1"}), mediarelay.SessionConfig{})
			a := newPhone(t, phone.MediaConfig{
				XR: "a=rtcp-xr:stat-summary", Mux: mux, FirstSequence: 65520, Sending: phone.Impairment{Lose: []uint16{65535, 0, 9}},
			})
			b := newPhone(t, phone.MediaConfig{Mux: mux, Blocks: []rtcp.BlockTypeType{rtcp.VoIPMetricsReportBlockType}})
			offer, answer := negotiate(t, s, caller, a, b)
			s.Connect()
			wantAudio(t, b, a)
			if err := a.SendFast(patience(t), 50); err != nil {
				t.Fatal(err)
			}
			must(b.WaitRTP(patience(t), 47))
			if err := b.SendReport(patience(t)); err != nil {
				t.Fatal(err)
			}
			must(a.Wait(patience(t), func(r phone.Received) bool {
				return slices.ContainsFunc(r.RTCP, func(c phone.Compound) bool { return rtcp.PacketType(c.Bytes[1]) == rtcp.TypeSenderReport })
			}))
			rec := s.Close()

			got := must(a.Wait(patience(t), func(r phone.Received) bool {
				return slices.ContainsFunc(phone.Blocks[*rtcp.StatisticsSummaryReportBlock](r),
					func(b *rtcp.StatisticsSummaryReportBlock) bool { return b.EndSeq == 34 })
			}))
			var lost uint32
			for _, block := range phone.Blocks[*rtcp.StatisticsSummaryReportBlock](got) {
				lost += block.LostPackets
			}
			if lost != 3 || len(phone.Blocks[*rtcp.VoIPMetricsReportBlock](got)) != 0 || len(b.Received().XR()) != 0 {
				t.Errorf("the caller was told of %d lost packets in %v; the callee got %v", lost, got.XR(), b.Received().XR())
			}
			checkRecord(t, rec, a)
			for _, port := range slices.Concat(ports(offer), ports(answer)) {
				if isBound(port) || isBound(port+1) {
					t.Errorf("port %d or its pair is still bound", port)
				}
			}
		})
	}
}

func checkRecord(t *testing.T, rec *record.Call, a *phone.Media) {
	t.Helper()
	if rec.Node != "n1" || rec.AnsweredAt == nil || rec.Legs[1].Trunk != "core" || *rec.Legs[0].Media[0].Remote != a.Addr().String() {
		t.Errorf("record = %+v", rec)
	}
	if direction := rec.Legs[1].Media[0].Direction; direction == nil || *direction != "sendrecv" {
		t.Errorf("the callee's direction = %v", direction)
	}
	s := rec.Streams[0]
	if s.From != record.Caller || s.SSRC != a.SSRC() || s.Measured.PacketsExpected != 50 || s.Measured.PacketsLost != 3 {
		t.Errorf("the caller's stream = %+v", s)
	}
	if s.Reported["voip-metrics"] == nil || s.Onward == nil || s.Onward.PacketsLost != 0 {
		t.Errorf("reported %v, onward %+v", s.Reported, s.Onward)
	}
}

func TestReportsComeDuringTheCall(t *testing.T) {
	t.Parallel()
	s := newSession(t, newRelay(t, mediarelay.Config{}), mediarelay.SessionConfig{})
	a := newPhone(t, phone.MediaConfig{XR: "a=rtcp-xr:voip-metrics"})
	b := newPhone(t, phone.MediaConfig{Blocks: []rtcp.BlockTypeType{rtcp.ReceiverReferenceTimeReportBlockType}})
	negotiate(t, s, caller, a, b)
	wantAudio(t, a, b)
	if err := b.SendReport(patience(t)); err != nil {
		t.Fatal(err)
	}
	must(a.Wait(patience(t), func(r phone.Received) bool { return len(phone.Blocks[*rtcp.VoIPMetricsReportBlock](r)) > 0 }))
	must(b.Wait(patience(t), func(r phone.Received) bool { return len(phone.Blocks[*rtcp.DLRRReportBlock](r)) > 0 }))
}

func TestAwkwardBodiesAreOfferedAndAnswered(t *testing.T) {
	unusable := []string{"c-no-address.sdp", "empty.sdp", "missing-c.sdp", "only-v.sdp"}
	relay := newRelay(t, mediarelay.Config{})
	files := must(filepath.Glob("../sdpxr/testdata/*.sdp"))
	if len(files) < 50 {
		t.Fatalf("found only %d bodies", len(files))
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			body := must(os.ReadFile(file))
			s := newSession(t, relay, mediarelay.SessionConfig{})
			offer, err := s.Offer(caller, body)
			if refused := errors.Is(err, sdpxr.ErrUnusable); refused != slices.Contains(unusable, filepath.Base(file)) {
				t.Fatalf("error = %v", err)
			} else if refused {
				return
			}
			for _, out := range [][]byte{offer, must(s.Answer(callee, body))} {
				if bytes.Contains(out, []byte("127.0.0.10")) || len(ports(out)) != len(ports(body)) || !isBound(ports(out)[0]) {
					t.Errorf("got\n%s", out)
				}
			}
		})
	}
}

func TestMediaFollowsANewAddressOnTheSamePorts(t *testing.T) {
	s := newSession(t, newRelay(t, mediarelay.Config{}), mediarelay.SessionConfig{})
	a, b, fork, moved := newPhone(t, phone.MediaConfig{}), newPhone(t, phone.MediaConfig{}), newPhone(t, phone.MediaConfig{}), newPhone(t, phone.MediaConfig{})
	offer, answer := negotiate(t, s, caller, a, b)
	wantAudio(t, b, a)

	if err := fork.SetRemote(offer); err != nil {
		t.Fatal(err)
	}
	if again := must(s.Answer(callee, fork.SDP())); !slices.Equal(ports(again), ports(answer)) {
		t.Errorf("a second answer moved our port from %v to %v", ports(answer), ports(again))
	}
	wantAudio(t, a, fork)

	if again, _ := negotiate(t, s, callee, moved, a); !slices.Equal(ports(again), ports(answer)) {
		t.Errorf("a new offer moved our port from %v to %v", ports(answer), ports(again))
	}
	wantAudio(t, a, moved)
	wantAudio(t, moved, a)
}

const video = "m=video 4000 RTP/AVP 96\r\na=rtpmap:96 VP8/90000\r\n"

func TestRollbackRestoresTheEarlierState(t *testing.T) {
	s := newSession(t, newRelay(t, mediarelay.Config{}), mediarelay.SessionConfig{})
	a, b, moved := newPhone(t, phone.MediaConfig{}), newPhone(t, phone.MediaConfig{}), newPhone(t, phone.MediaConfig{})
	negotiate(t, s, caller, a, b)

	added := ports(must(s.Offer(caller, append(moved.SDP(), video...))))[1]
	wantAudio(t, b, a)
	must(s.Answer(callee, append(b.SDP(), video...)))
	wantAudio(t, b, moved)
	s.Rollback()
	wantAudio(t, b, a)
	if isBound(added) {
		t.Error("the refused line still has its port")
	}

	// An offer that failed has nothing to undo, and least of all the one before it.
	negotiate(t, s, caller, moved, b)
	if _, err := s.Offer(caller, []byte("v=0")); err == nil {
		t.Fatal("an empty offer was accepted")
	}
	s.Rollback()
	wantAudio(t, b, moved)
}

func TestWhatPassedBeforeARollbackIsMeasured(t *testing.T) {
	s := newSession(t, newRelay(t, mediarelay.Config{}), mediarelay.SessionConfig{})
	a, b := newPhone(t, phone.MediaConfig{FirstSequence: 1}), newPhone(t, phone.MediaConfig{})
	negotiate(t, s, caller, a, b)
	wantAudio(t, a, b)
	s.Rollback()
	if got, sent := s.Close().Streams[0].Measured.PacketsReceived, len(b.Received().RTP); int(got) != sent {
		t.Errorf("%d packets were measured, and %d relayed", got, sent)
	}
}

func TestALineThatIsRemovedGivesUpItsPorts(t *testing.T) {
	s := newSession(t, newRelay(t, mediarelay.Config{}), mediarelay.SessionConfig{})
	audio := newPhone(t, phone.MediaConfig{}).SDP()
	with, without := slices.Concat(audio, []byte(video)), slices.Concat(audio, []byte("m=video 0 RTP/AVP 96\r\n"))
	port := ports(must(s.Offer(caller, with)))[1]
	if got := ports(must(s.Answer(callee, without))); got[1] != 0 {
		t.Errorf("a refused line has port %d", got[1])
	}
	if got := ports(must(s.Answer(callee, with))); got[1] == 0 {
		t.Error("a later fork could not accept the line")
	}
	for range 2 {
		must(s.Offer(caller, without))
		must(s.Answer(callee, without))
	}
	if isBound(port) {
		t.Error("the removed line still has its port")
	}
	if media := s.Close().Legs[0].Media; len(media) != 2 || media[1].Media != "video" {
		t.Errorf("the record's media = %+v", media)
	}
}

func TestRequireRefusesAndIsRecorded(t *testing.T) {
	strict := &mediarelay.Trunk{Policy: sdpxr.Policy{Require: []sdpxr.Token{{Name: "voip-metrics"}}}}
	body := newPhone(t, phone.MediaConfig{}).SDP()
	for side, cfg := range []mediarelay.SessionConfig{{Caller: strict}, {Callee: strict}} {
		s := newSession(t, newRelay(t, mediarelay.Config{}), cfg)
		_, err := s.Offer(caller, body)
		if cfg.Callee != nil {
			_, err = s.Answer(callee, body)
		}
		if missing, ok := errors.AsType[*sdpxr.MissingError](err); !ok || !slices.Equal(missing.Tokens, []string{"voip-metrics"}) {
			t.Errorf("error = %v", err)
		}
		want := []record.Violation{{Token: "voip-metrics", Rule: "require", In: "sdp", Count: 1, Enforced: true}}
		if got := s.Close().Legs[side].XR.Violations; !slices.Equal(got, want) {
			t.Errorf("violations = %+v", got)
		}
	}
}

func TestRunningOutOfPortsKeepsNone(t *testing.T) {
	// Two pairs are enough for one line.
	relay := must(mediarelay.New(mediarelay.Config{Addresses: []netip.Addr{loopback}, MinPort: 9400, MaxPort: 9403}))
	defer relay.Close()
	audio := newPhone(t, phone.MediaConfig{}).SDP()
	if _, err := newSession(t, relay, mediarelay.SessionConfig{}).Offer(caller, slices.Concat(audio, []byte(video))); !errors.Is(err, mediarelay.ErrNoPorts) {
		t.Fatalf("error = %v", err)
	}
	s := newSession(t, relay, mediarelay.SessionConfig{})
	must(s.Offer(caller, audio))
	s.Close()
}

func TestMediaTimeoutRespectsRingingAndHold(t *testing.T) {
	t.Parallel()
	relay := newRelay(t, mediarelay.Config{Timeout: 50 * time.Millisecond})
	expired := make(chan string, 3)
	start := func(name, direction string) *mediarelay.Session {
		s := newSession(t, relay, mediarelay.SessionConfig{OnTimeout: func() { expired <- name }})
		negotiate(t, s, caller, newPhone(t, phone.MediaConfig{Direction: direction}), newPhone(t, phone.MediaConfig{}))
		return s
	}
	next := func(want string) {
		t.Helper()
		select {
		case got := <-expired:
			if got != want {
				t.Fatalf("the %s call timed out, want the %s one", got, want)
			}
		case <-patience(t).Done():
			t.Fatalf("the %s call did not time out", want)
		}
	}
	start("ringing", "sendrecv")
	held := start("held", "sendonly")
	held.Connect()
	for range 2 {
		silent := start("silent", "sendrecv")
		silent.Connect()
		next("silent")
		if v := silent.Close().Verdict; v == nil || v.Cause != record.NoMedia {
			t.Errorf("verdict = %+v", v)
		}
	}
	negotiate(t, held, caller, newPhone(t, phone.MediaConfig{}), newPhone(t, phone.MediaConfig{}))
	next("held")
}

func TestOutOfTurnCallsAreErrors(t *testing.T) {
	relay := newRelay(t, mediarelay.Config{})
	body := newPhone(t, phone.MediaConfig{}).SDP()
	s := newSession(t, relay, mediarelay.SessionConfig{})
	_, early := s.Answer(callee, body)
	_, tcp := s.Offer(caller, []byte("v=0\r\nc=IN IP4 127.0.0.1\r\nm=message 4000 TCP/MSRP *\r\n"))
	must(s.Offer(caller, body))
	_, own := s.Answer(caller, body)
	rec := s.Close()
	_, late := s.Offer(caller, body)
	unrouted := relay.NewSession(mediarelay.SessionConfig{Caller: &mediarelay.Trunk{}})
	_, nowhere := unrouted.Offer(caller, body)
	if errs := []error{early, tcp, own, late, nowhere}; slices.Contains(errs, nil) {
		t.Errorf("errors = %v", errs)
	}
	if s.Close() != rec || rec.DurationMS != nil || len(unrouted.Close().Legs) != 1 {
		t.Errorf("records = %+v and %+v", rec, unrouted.Close())
	}
}

func TestSaysOnceWhichForwarderAndWhy(t *testing.T) {
	var log strings.Builder
	newRelay(t, mediarelay.Config{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	if got := log.String(); strings.Count(got, "\n") != 1 || !strings.Contains(got, "forwarder=userspace reason=") {
		t.Errorf("logged %q", got)
	}
	if _, err := mediarelay.New(mediarelay.Config{Addresses: []netip.Addr{loopback}, Forwarder: mediarelay.ForwarderKernel}); err == nil {
		t.Error("the kernel forwarder started on loopback")
	}
}

func TestASessionWithoutATrunkGivesAnErrorAndARecord(t *testing.T) {
	var log strings.Builder
	relay := newRelay(t, mediarelay.Config{Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError}))})
	body, trunk := newPhone(t, phone.MediaConfig{}).SDP(), &mediarelay.Trunk{}
	for _, tt := range []struct {
		cfg  mediarelay.SessionConfig
		want string
		legs int
	}{
		{mediarelay.SessionConfig{Callee: trunk}, "no caller", 1},
		{mediarelay.SessionConfig{Caller: trunk}, "no callee", 1},
		{mediarelay.SessionConfig{}, "no caller", 0},
	} {
		s := relay.NewSession(tt.cfg)
		for _, side := range []mediarelay.Side{caller, callee} {
			s.SetSignalling(side, loopback)
			for _, step := range []func(mediarelay.Side, []byte) ([]byte, error){s.Offer, s.Answer} {
				if _, err := step(side, body); err == nil || !strings.Contains(err.Error(), tt.want) {
					t.Errorf("from the %v: got %v, want %q", side, err, tt.want)
				}
			}
		}
		s.Rollback()
		s.Connect()
		s.AppendState(nil)
		if rec := s.Close(); rec.ID != s.ID() || len(rec.Legs) != tt.legs || log.Len() > 0 {
			t.Errorf("record = %+v; logged %q", rec, log.String())
		}
	}
}

func TestASidePrintsItsName(t *testing.T) {
	if got := fmt.Sprint(caller, callee); got != "caller callee" {
		t.Errorf("got %q", got)
	}
}
