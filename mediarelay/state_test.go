package mediarelay_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sdpxr"
)

// The state of version 1 must never be written again: it stands for what is on
// operators' disks. Its caller sends plain RTP from 127.0.0.1:4000, and its
// callee takes SRTP on 127.0.0.1:4002. Packets 1, 2, 4 and 5 had been relayed,
// and the callee had reported two lost.
const version1 = "testdata/session-v1.json"

// restoreVersion1 moves the call and its peers to an address that no other test has.
func restoreVersion1(tb testing.TB) (s *mediarelay.Session, a, b *net.UDPConn) {
	addr := netip.AddrFrom4([4]byte{127, byte(1 + rand.IntN(250)), byte(rand.IntN(250)), 1})
	state := strings.NewReplacer("127.83.0.1", addr.String(), "127.0.0.1", addr.String()).Replace(string(must(os.ReadFile(version1))))
	a = must(net.ListenUDP("udp", &net.UDPAddr{IP: addr.AsSlice(), Port: 4000}))
	b = must(net.ListenUDP("udp", &net.UDPAddr{IP: addr.AsSlice(), Port: 4002}))
	relay := must(mediarelay.New(mediarelay.Config{Addresses: []netip.Addr{addr}, Forwarder: mediarelay.ForwarderUserspace}))
	s = must(relay.Restore([]byte(state), mediarelay.SessionConfig{}))
	tb.Cleanup(func() {
		s.Close()
		_ = errors.Join(relay.Close(), a.Close(), b.Close())
	})
	return s, a, b
}

func TestVersion1CanBeRestored(t *testing.T) {
	s, callerConn, calleeConn := restoreVersion1(t)
	a, b := &endpoint{t: t, conn: callerConn}, &endpoint{t: t, conn: calleeConn}
	sdp := must(s.Offer(caller, body("RTP/AVP mux", "", 4000)))
	b.aim(sdp, calleeKey)
	b.send(speech(0xB, 2))
	if got := a.next(isRTP); !bytes.Equal(got, speech(0xB, 2)) {
		t.Errorf("the caller got %x", got)
	}
	offer := must(sdpxr.Parse(sdp)).Media[0]
	if offer.Port != 23640 || !offer.Mux || offer.Crypto[0] != "1 AES_CM_128_HMAC_SHA1_80 inline:DZLIae6S/Y1y8YBeGI8fCMjtfhg/0z9dumOtTuF5" {
		t.Errorf("the callee is offered %+v", offer)
	}
	rec := s.Snapshot()
	stream := rec.Streams[0]
	if m := stream.Measured; *stream.Codec != "PCMU" || m.PacketsReceived != 4 || m.PacketsLost != 1 || stream.Onward.PacketsLost != 1 {
		t.Errorf("stream = %+v", stream)
	}
	leg := rec.Legs[1]
	if rec.ID != "01MA8GZHC88YH9NVC4FY07SPQ3" || rec.AnsweredAt == nil || leg.Trunk != "core" || leg.XR.Requested[0] != "voip-metrics" ||
		*leg.Media[0].Encryption != "AES_CM_128_HMAC_SHA1_80" || *rec.Legs[0].Media[0].Remote != callerConn.LocalAddr().String() {
		t.Errorf("record = %+v", rec)
	}
}

func TestUnreadableStatesAreRefused(t *testing.T) {
	good := string(must(os.ReadFile(version1)))
	relay := newRelay(t, mediarelay.Config{})
	for state, want := range map[string]string{
		`{"version": 2, "lines": "another shape"}`:         "version 2",
		good[:len(good)/2]:                                 "unexpected end",
		`{"version": 1}`:                                   "impossible",
		strings.Replace(good, `"require"`, `"x"`, 1):       `sides: srtp: "x"`,
		strings.ReplaceAll(good, "inline:", "inline:AAAA"): "SRTP",
	} {
		s, err := relay.Restore([]byte(state), mediarelay.SessionConfig{})
		if s != nil || err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "inline") {
			t.Errorf("got %v, want an error that says %q", err, want)
		}
	}
}

func compactVersion1(tb testing.TB) []byte {
	var compact bytes.Buffer
	if err := json.Compact(&compact, must(os.ReadFile(version1))); err != nil {
		tb.Fatal(err)
	}
	return compact.Bytes()
}

func FuzzRestore(f *testing.F) {
	f.Add(compactVersion1(f))
	f.Add([]byte(`{"version":1,"id":"x","sides":[{"local":"::1"},{"local":"::1"}],"lines":[null],"offer":{"lines":[{}]},"quality":{},"reports":{}}`))
	f.Fuzz(survives())
}

func TestAnyNumberInAStateMayBeWrong(t *testing.T) {
	check, good := survives(), compactVersion1(t)
	for _, at := range regexp.MustCompile(`":(\d+)\b`).FindAllSubmatchIndex(good, -1) {
		for _, wrong := range []string{"0", "-1", "9223372036854775807"} {
			check(t, slices.Concat(good[:at[2]], []byte(wrong), good[at[3]:]))
		}
	}
}

// survives returns a check that a state is refused, or can be used without a fault.
func survives() func(*testing.T, []byte) {
	var log bytes.Buffer
	relay := must(mediarelay.New(mediarelay.Config{
		Addresses: []netip.Addr{loopback}, Forwarder: mediarelay.ForwarderUserspace,
		Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError})),
	}))
	_ = relay.Close() // so that no state can have anything sent
	return func(t *testing.T, state []byte) {
		log.Reset()
		s, _ := relay.Restore(state, mediarelay.SessionConfig{})
		if s == nil {
			return
		}
		if again, err := relay.Restore(s.AppendState(nil), mediarelay.SessionConfig{}); again == nil {
			t.Errorf("its own state is refused: %v", err)
		} else {
			again.Close()
		}
		if s.Close(); log.Len() > 0 {
			t.Error(log.String())
		}
	}
}

func BenchmarkSave(b *testing.B) {
	s, _, _ := restoreVersion1(b)
	b.ReportAllocs()
	for b.Loop() {
		b.SetBytes(int64(len(s.AppendState(nil))))
	}
}

func BenchmarkSession(b *testing.B) {
	relay := must(mediarelay.New(mediarelay.Config{Addresses: []netip.Addr{loopback}, Forwarder: mediarelay.ForwarderUserspace}))
	defer relay.Close()
	trunk := &mediarelay.Trunk{Policy: sdpxr.DefaultPolicy()}
	sdp := []byte("v=0\r\no=- 1 1 IN IP4 0.0.0.0\r\nc=IN IP4 0.0.0.0\r\nm=audio 4000 RTP/AVP 0\r\na=rtcp-xr:voip-metrics rcvr-rtt=all\r\n")
	b.ReportAllocs()
	for b.Loop() {
		s := relay.NewSession(mediarelay.SessionConfig{Caller: trunk, Callee: trunk})
		must(s.Offer(caller, sdp))
		must(s.Answer(callee, sdp))
		s.Connect()
		s.AppendState(nil)
		s.Close()
	}
}

func BenchmarkRestore(b *testing.B) {
	relay := must(mediarelay.New(mediarelay.Config{Addresses: []netip.Addr{loopback}, Forwarder: mediarelay.ForwarderUserspace}))
	_ = relay.Close() // so that ports are left out
	state := compactVersion1(b)
	b.SetBytes(int64(len(state)))
	b.ReportAllocs()
	for b.Loop() {
		if s, err := relay.Restore(state, mediarelay.SessionConfig{}); s == nil {
			b.Fatal(err)
		}
	}
}
