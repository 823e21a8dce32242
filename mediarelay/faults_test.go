package mediarelay

import (
	"bytes"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/packet"
	"github.com/xrsbc/xrsbc/mediarelay/internal/reports"
	"github.com/xrsbc/xrsbc/xr/meter"
)

var plainBody = []byte("v=0\r\nc=IN IP4 0.0.0.0\r\nm=audio 4000 RTP/AVP 0\r\n")

// loggingCall returns an offered call on a relay that has ports for no other.
func loggingCall(t *testing.T) (*Session, *bytes.Buffer) {
	log := new(bytes.Buffer)
	relay, err := New(Config{
		Addresses: []netip.Addr{netip.AddrFrom4([4]byte{127, byte(1 + rand.IntN(250)), byte(rand.IntN(250)), 2})}, MinPort: 10000, MaxPort: 10003, Forwarder: ForwarderUserspace,
		Logger: slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelWarn})),
	})
	if err != nil {
		t.Fatal(err)
	}
	s := relay.NewSession(SessionConfig{Caller: &Trunk{}, Callee: &Trunk{}})
	t.Cleanup(func() { s.Close(); _ = relay.Close() })
	if _, err := s.Offer(Caller, plainBody); err != nil {
		t.Fatal(err)
	}
	return s, log
}

func TestALackOfPortsIsLoggedOnce(t *testing.T) {
	first, log := loggingCall(t)
	for range 5 {
		s := first.relay.NewSession(SessionConfig{Caller: &Trunk{}, Callee: &Trunk{}})
		if _, err := s.Offer(Caller, plainBody); !errors.Is(err, ErrNoPorts) {
			t.Errorf("error = %v", err)
		}
		s.Close()
	}
	if text := log.String(); strings.Count(text, "\n") != 1 || !strings.Contains(text, "out of media ports") {
		t.Errorf("logged %q", text)
	}
}

func TestRTCPOutlivesAFaultInMeasuring(t *testing.T) {
	s, log := loggingCall(t)
	l := s.lines[0]
	l.RTP(packet.Callee, &meter.Observation{At: time.Now(), SSRC: 7})
	s.reports = reports.Call{} // whose nil policies cause a panic

	report := append([]byte{0x81, 201, 0, 7, 0, 0, 0, 1, 0, 0, 0, 7}, make([]byte, 20)...)
	extended := []byte{0x80, 207, 0, 4, 0, 0, 0, 1, 4, 0, 0, 2, 1, 2, 3, 4, 5, 6, 7, 8}
	for range 3 {
		if out := l.RTCP(packet.Caller, time.Now(), slices.Concat(report, extended)); !bytes.Equal(out, report) {
			t.Errorf("forwarded %x, want the report alone", out)
		}
	}
	if n := strings.Count(log.String(), "measuring failed"); n != 1 {
		t.Errorf("logged %d times", n)
	}
}
