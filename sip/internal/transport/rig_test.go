package transport

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"
	"go.uber.org/goleak"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/internal/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const patience = time.Minute

type arrival struct {
	*sipmsg.Message
	from Flow
}

// node is a serving layer, and what it has handed up.
type node struct {
	*Layer
	t     *testing.T
	inbox chan arrival
}

func serve(t *testing.T, config Config, listen ...string) *node {
	t.Helper()
	for _, text := range listen {
		listener := listenerAt(text)
		if listener.Addr.Addr().Is6() {
			needIPv6(t)
		}
		config.Listen = append(config.Listen, listener)
	}
	config.limits = cmp.Or(config.limits, patientLimits())
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, time.Hour)
	n := &node{Layer: must(Listen(config)), t: t, inbox: make(chan arrival, 1000)}
	n.Serve(func(m *sipmsg.Message, _ []byte, from Flow, _ time.Duration) { n.inbox <- arrival{m, from} })
	t.Cleanup(func() {
		if err := n.Close(); err != nil {
			t.Error(err)
		}
		equal(t, "connections left", n.accepted+n.dialled+len(n.conns)+len(n.bySource), 0)
	})
	return n
}

func listenerAt(url string) Listener {
	protocol, addr, _ := strings.Cut(url, "://")
	return Listener{Protocol: Protocol(slices.Index(protocolNames[:], protocol)), Addr: netip.MustParseAddrPort(addr)}
}

func needIPv6(t *testing.T) {
	conn, err := net.ListenPacket("udp6", "[::1]:0")
	if err != nil {
		t.Skip("no IPv6 loopback:", err)
	}
	conn.Close()
}

// patientLimits has no time limit that a busy machine could miss.
func patientLimits() limits {
	l := defaultLimits
	l.write, l.partial, l.closing = time.Hour, time.Hour, patience
	return l
}

func limited(edit func(*limits)) Config {
	config := Config{limits: patientLimits()}
	edit(&config.limits)
	return config
}

func (n *node) addr() Addr {
	first := n.Listeners()[0]
	return Addr{Protocol: first.Protocol, AddrPort: first.Addr}
}

func (n *node) next() arrival { n.t.Helper(); return take(n.t, n.inbox) }

// ask sends a request to a peer, and returns where a failure will be reported.
func (n *node) ask(to Addr, callID, body string) <-chan error {
	f, failure := must(n.Flow(to, netip.Addr{})), make(chan error, 1)
	n.Send(f, []byte(request(n.Via(f, sipmsg.NewBranch()), callID, body)), func(err error) { failure <- err })
	return failure
}

func (n *node) answer(req arrival) {
	n.Send(req.from.Reply(req.Message), sipmsg.NewResponse(req.Message, 200, "t1").Bytes(), func(err error) { n.t.Error(err) })
}

func (n *node) awaitRefusals(cause, action string, count float64) {
	n.t.Helper()
	await(n.t, fmt.Sprint(count, " refusals for ", cause), func() bool {
		return testutil.ToFloat64(n.metrics.refused.WithLabelValues(cause, action)) == count
	})
}

func (n *node) awaitConnections(count float64) {
	n.t.Helper()
	await(n.t, fmt.Sprint(count, " connections"), func() bool { return testutil.ToFloat64(n.metrics.connections) == count })
}

const plainVia = "SIP/2.0/UDP a.invalid;branch=z9hG4bK1;rport"

func request(via, callID, body string) string {
	return fmt.Sprintf("OPTIONS sip:b.invalid SIP/2.0\r\nVia: %s\r\nFrom: <sip:a.invalid>;tag=f1\r\nTo: <sip:b.invalid>\r\n"+
		"Call-ID: %s\r\nCSeq: 1 OPTIONS\r\nContent-Length: %d\r\n\r\n%s", via, callID, len(body), body)
}

// peer is a plain socket, which shares no code with the layer.
type peer struct {
	net.Conn
	t      *testing.T
	reader *bufio.Reader
}

func newPeer(t *testing.T, conn net.Conn) *peer {
	t.Cleanup(func() { conn.Close() })
	if err := conn.SetDeadline(time.Now().Add(patience)); err != nil {
		t.Fatal(err)
	}
	return &peer{conn, t, bufio.NewReaderSize(conn, sipmsg.MaxSize)}
}

// connect opens a socket from an IP address. One over UDP hears only from to.
func connect(t *testing.T, from string, to Addr) *peer {
	local := netip.AddrPortFrom(netip.MustParseAddr(from), 0)
	if to.Protocol == UDP {
		return newPeer(t, must(net.DialUDP("udp", net.UDPAddrFromAddrPort(local), net.UDPAddrFromAddrPort(to.AddrPort))))
	}
	return newPeer(t, must(net.DialTCP("tcp", net.TCPAddrFromAddrPort(local), net.TCPAddrFromAddrPort(to.AddrPort))))
}

func listenTCP(t *testing.T) (net.Listener, Addr) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { listener.Close() })
	return listener, Addr{Protocol: TCP, AddrPort: addrPort(listener.Addr())}
}

// freeTCP returns an address where nothing listens, and that no other test will take.
func freeTCP(t *testing.T) Addr {
	return Addr{Protocol: TCP, AddrPort: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), testenv.FreePort(t))}
}

func (p *peer) send(text string) {
	p.t.Helper()
	if _, err := io.WriteString(p.Conn, text); err != nil {
		p.t.Fatal(err)
	}
}

// expect reads up to an empty line, and checks how that starts.
func (p *peer) expect(start string) {
	p.t.Helper()
	var text string
	for line := ""; line != "\r\n"; text += line {
		var err error
		if line, err = p.reader.ReadString('\n'); err != nil {
			p.t.Fatalf("waiting for %q: %v", start, err)
		}
	}
	if !strings.HasPrefix(text, start) {
		p.t.Errorf("got %q, want %q", text, start)
	}
}

func (p *peer) expectClosed() {
	p.t.Helper()
	rest, err := io.ReadAll(p.reader)
	if len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Errorf("got %q and %v, want the connection closed", rest, err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func take[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case v := <-from:
		return v
	case <-time.After(patience):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}
