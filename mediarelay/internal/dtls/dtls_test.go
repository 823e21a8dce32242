package dtls

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/mediarelay/internal/forward"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The digests of "abc", from FIPS 180.
const (
	abcSHA1   = "sha-1 A9:99:3E:36:47:06:81:6A:BA:3E:25:71:78:50:C2:6C:9C:D0:D8:9D"
	abcSHA256 = "SHA-256 ba:78:16:bf:8f:01:cf:ea:41:41:40:de:5d:ae:22:23:b0:03:61:a3:96:17:7a:9c:b4:10:ff:61:f2:00:15:ad"
)

func TestOnlyTheStrongestFingerprintsCount(t *testing.T) {
	other := strings.Replace(abcSHA256, "ba", "00", 1)
	for _, test := range []struct {
		values  []string
		matches bool
	}{
		{[]string{abcSHA1}, true},
		{[]string{other, abcSHA256}, true},
		{[]string{abcSHA1, other}, false},
		{[]string{abcSHA1, abcSHA256[:40]}, true},
		{[]string{"md5 90:01:50:98:3C:D2:4F:B0:D6:96:3F:7D:28:E1:7F:72"}, false},
		{nil, false},
	} {
		parsed := ParseFingerprints(test.values)
		if slices.Reverse(test.values); parsed.match([]byte("abc")) != test.matches || parsed != ParseFingerprints(test.values) {
			t.Errorf("%q gave %q", test.values, parsed)
		}
	}
}

func FuzzParseFingerprints(f *testing.F) {
	f.Add(abcSHA1, abcSHA256)
	f.Fuzz(func(t *testing.T, a, b string) {
		if parsed := ParseFingerprints([]string{a, b}); parsed.match([]byte("no input has the digest of this")) {
			t.Errorf("%q matches", parsed)
		}
	})
}

// An end is an association whose datagrams go nowhere.
type end struct {
	*Association
	sent    chan []byte
	results chan error
}

func newEnd(tb testing.TB, client bool) end {
	certificate, err := NewCertificate(time.Now())
	if err != nil {
		tb.Fatal(err)
	}
	e := end{sent: make(chan []byte, 100), results: make(chan error, 100)}
	e.Association = New(Terms{Client: client}, Host{
		Certificate: certificate,
		Send:        func(_ int, datagram []byte) { e.sent <- slices.Clone(datagram) },
		Finished:    func(_ *Association, _ int, err error) { e.results <- err },
	}, nil)
	tb.Cleanup(e.Stop)
	return e
}

func clientHello(tb testing.TB) []byte {
	client := newEnd(tb, true)
	defer client.Stop()
	client.Connect(0)
	return <-client.sent
}

func TestAHandshakeThatStallsEndsByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, client := range []bool{true, false} {
			e, start := newEnd(t, client), time.Now()
			if e.Connect(0); !client {
				e.Receive(0, clientHello(t))
			}
			if err := <-e.results; !errors.Is(err, ErrTimeout) || time.Since(start) != Timeout || e.Running(0) {
				t.Errorf("after %v: %v", time.Since(start), err)
			}
			if _, err := e.Seal(nil, make([]byte, 20)); !errors.Is(err, forward.ErrNoKeys) {
				t.Errorf("sealing gave %v", err)
			}
		}
	})
}

func TestAPeerCanStartAndSendOnlySoMuch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, hello := newEnd(t, false), clientHello(t)
		if server.Receive(0, hello[:20]) || server.Running(0) {
			t.Error("what is not a ClientHello began a handshake")
		}
		for range 2 * maxHandshakes {
			server.Receive(0, clientHello(t))
			synctest.Wait()
		}
		if len(server.sent) != maxHandshakes {
			t.Errorf("%d handshakes were answered, want %d", len(server.sent), maxHandshakes)
		}
		taken := 0
		for junk := make([]byte, 1000); taken <= maxHandshakeBytes && server.Receive(0, junk); {
			taken += len(junk)
		}
		if taken > maxHandshakeBytes {
			t.Errorf("a handshake took %d bytes", taken)
		}
	})
}

func FuzzReceive(f *testing.F) {
	f.Add(clientHello(f))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		synctest.Test(t, func(t *testing.T) {
			for _, client := range []bool{true, false} {
				e := newEnd(t, client)
				e.Connect(0)
				e.Receive(0, datagram)
				if synctest.Wait(); e.Established() {
					t.Error("one datagram gave keys")
				}
			}
		})
	})
}
