package transport

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/internal/sipmsg/sipmsgtest"
	"github.com/xrsbc/xrsbc/internal/testenv"
)

const anyTCP = "tcp://127.0.0.1:0"

func frames(r io.Reader) (all []string) {
	for f := newFramer(r); ; {
		pinged, err := f.await()
		data := ping
		if err == nil && !pinged {
			data, err = f.next()
		}
		if err != nil {
			return all
		}
		all = append(all, string(data))
	}
}

func TestFramingOneByteAtATime(t *testing.T) {
	want := []string{
		request(plainVia+"\r\n ;folded", "c1", "\r\n\r\nbody"),
		"\r\n\r\n",
		request(plainVia+";"+strings.Repeat("x", 9000), "c2", ""),
		"OPTIONS sip:b.invalid SIP/2.0\nl:\n 2\n\nab",
		"SIP/2.0 200 OK\r\n\r\n",
	}
	got := frames(iotest.OneByteReader(strings.NewReader("\r\n" + strings.Join(want, ""))))
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func FuzzFramer(f *testing.F) {
	for _, c := range sipmsgtest.Cases() {
		f.Add([]byte(c.Text + "\r\n\r\n" + c.Text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		whole := frames(bytes.NewReader(data))
		if split := frames(iotest.OneByteReader(bytes.NewReader(data))); !slices.Equal(whole, split) {
			t.Fatalf("read whole: %q\nread by bytes: %q", whole, split)
		}
		for _, frame := range whole {
			// The parser must see the same end, or a body could pass for a message.
			size, _ := sipmsg.BodySize([]byte(frame))
			if m, err := sipmsg.Parse([]byte(frame)); err == nil && len(m.Body) != size {
				t.Fatalf("body %q in frame %q", m.Body, frame)
			}
		}
	})
}

func TestStreamOutlivesAnOversizedBody(t *testing.T) {
	n := serve(t, Config{}, anyTCP)
	p := connect(t, "127.0.0.1", n.addr())
	body := strings.Repeat("x", sipmsg.MaxSize)
	p.send(strings.TrimSuffix(request(plainVia, "large", body), body))
	p.expect("SIP/2.0 513") // before the body has come
	p.send(body + request(plainVia, "next", ""))
	equal(t, "next message", n.next().CallID(), "next")
}

func TestStreamClosesWhenFramingIsLost(t *testing.T) {
	good := request(plainVia, "c1", "")
	for status, text := range map[string]string{
		"400": strings.Replace(good, "Length: 0", "Length: -1", 1),
		"513": strings.TrimSuffix(good, "\r\n") + "Subject: " + strings.Repeat("x", sipmsg.MaxSize-len(good)) + "\r\n",
	} {
		n := serve(t, Config{}, anyTCP)
		p := connect(t, "127.0.0.1", n.addr())
		p.send(text)
		p.expect("SIP/2.0 " + status)
		p.expectClosed()
		n.awaitRefusals("framing", closed, 1)
	}
}

func TestSilentPeersAreClosed(t *testing.T) {
	const short = 20 * time.Millisecond
	idle := serve(t, limited(func(l *limits) { l.idle = short }), anyTCP)
	connect(t, "127.0.0.1", idle.addr()).expectClosed()

	partial := serve(t, limited(func(l *limits) { l.partial = short }), anyTCP)
	p := connect(t, "127.0.0.1", partial.addr())
	p.send("OPTIONS sip:")
	p.expectClosed()
	partial.awaitRefusals("too_slow", closed, 1)

	secure := serve(t, Config{ConnectTimeout: short, ServerTLS: testenv.NewAuthority(t).Config()}, "tls://127.0.0.1:0")
	connect(t, "127.0.0.1", secure.addr()).expectClosed()
	secure.awaitRefusals("tls", closed, 1)
}

func TestConnectionLimits(t *testing.T) {
	config := limited(func(l *limits) { l.perSource, l.dialled = 1, 1 })
	config.MaxAccepted = 2
	n := serve(t, config, anyTCP)
	admitted := func(from string) *peer {
		p := connect(t, from, n.addr())
		p.send("\r\n\r\n")
		p.expect("\r\n")
		return p
	}
	first := admitted("127.0.0.2")
	connect(t, "127.0.0.2", n.addr()).expectClosed()
	admitted("127.0.0.3")
	connect(t, "127.0.0.4", n.addr()).expectClosed()
	n.awaitRefusals("connection_limit", closed, 2)
	first.Close()
	n.awaitConnections(1)
	admitted("127.0.0.2")

	far := serve(t, Config{}, anyTCP)
	n.ask(far.addr(), "c1", "")
	far.next()
	_, other := listenTCP(t)
	equal(t, "one too many", errors.Is(take(t, n.ask(other, "c2", "")), errTooManyConnections), true)
}

func TestSlowPeerStallsNoOneElse(t *testing.T) {
	body := strings.Repeat("x", 60000)
	for want, edit := range map[error]func(*limits){
		errQueueFull:           func(l *limits) { l.write = time.Hour },
		os.ErrDeadlineExceeded: func(l *limits) { l.write, l.queued = 500*time.Millisecond, 1<<30 },
	} {
		n, far := serve(t, limited(edit), anyTCP), serve(t, Config{}, anyTCP)
		_, deaf := listenTCP(t)
		f, data := must(n.Flow(deaf, netip.Addr{})), []byte(request(plainVia, "c1", body))
		const sends = 500 // far more than the system's buffers hold
		failures := make(chan error, sends)
		for range sends {
			n.Send(f, data, func(err error) { failures <- err })
		}
		if errors.Is(want, errQueueFull) { // the short deadline would be the other peer's too
			n.ask(far.addr(), "c2", "")
			equal(t, "other peer's message", far.next().CallID(), "c2")
		}
		if err := take(t, failures); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestRefusedConnectionIsReportedAndTriedAgain(t *testing.T) {
	n := serve(t, Config{}, anyTCP)
	to := freeTCP(t)
	equal(t, "refused", errors.Is(take(t, n.ask(to, "c1", "")), syscall.ECONNREFUSED), true)
	far := serve(t, Config{}, to.String())
	n.ask(to, "c2", "")
	equal(t, "second try", far.next().CallID(), "c2")
}

func TestResponseReconnectsToTheViaPort(t *testing.T) {
	n := serve(t, Config{}, anyTCP)
	listener, sentBy := listenTCP(t)
	p := connect(t, "127.0.0.1", n.addr())
	p.send(request(fmt.Sprintf("SIP/2.0/TCP a.invalid:%d;rport", sentBy.AddrPort.Port()), "c1", ""))
	req := n.next()
	n.answer(req)
	p.expect("SIP/2.0 200")
	p.Close()
	n.awaitConnections(0)

	n.answer(req)
	n.answer(req)
	again := newPeer(t, must(listener.Accept()))
	again.expect("SIP/2.0 200")
	again.expect("SIP/2.0 200")
}

func TestKeepAliveIsSent(t *testing.T) {
	n := serve(t, Config{KeepAlive: time.Millisecond}, anyTCP)
	got := make([]byte, 8)
	must(io.ReadFull(connect(t, "127.0.0.1", n.addr()), got))
	equal(t, "two pings", string(got), "\r\n\r\n\r\n\r\n")
}

func TestCloseSendsWhatIsQueued(t *testing.T) {
	n := serve(t, Config{}, anyTCP)
	p := connect(t, "127.0.0.1", n.addr())
	p.send(request(plainVia, "c1", ""))
	n.answer(n.next())
	equal(t, "Close", n.Close(), nil)
	p.expect("SIP/2.0 200")
	p.expectClosed()
	equal(t, "send after Close", errors.Is(take(t, n.ask(n.addr(), "c2", "")), net.ErrClosed), true)
}

// stumbling is a listener whose first Accept fails.
type stumbling struct {
	net.Listener
	stumbled bool
}

func (s *stumbling) Accept() (net.Conn, error) {
	if !s.stumbled {
		s.stumbled = true
		return nil, syscall.EMFILE
	}
	return s.Listener.Accept()
}

func TestListenerOutlivesAnError(t *testing.T) {
	l := must(Listen(Config{Listen: []Listener{listenerAt(anyTCP)}}))
	defer l.Close()
	l.sockets[0].tcp = &stumbling{Listener: l.sockets[0].tcp}
	l.Serve(nil)
	p := connect(t, "127.0.0.1", Addr{Protocol: TCP, AddrPort: l.sockets[0].Addr})
	p.send("\r\n\r\n")
	p.expect("\r\n")
}

func TestTLSVerifiesBothEnds(t *testing.T) {
	const anyTLS = "tls://127.0.0.1:0"
	ours, other := testenv.NewAuthority(t), testenv.NewAuthority(t)
	server := serve(t, secured(ours.Config("b.invalid")), anyTLS)
	named := func(name string) Addr { return Addr{TLS, server.addr().AddrPort, name} }

	client := serve(t, secured(ours.Config()), anyTLS)
	client.ask(named("b.invalid"), "good", "")
	equal(t, "message", server.next().CallID(), "good")
	for what, failure := range map[string]<-chan error{
		"other name, on a verified address": client.ask(named("c.invalid"), "bad", ""),
		"no name":                           client.ask(named(""), "bad", ""),
		"other authority":                   serve(t, secured(other.Config()), anyTLS).ask(named("b.invalid"), "bad", ""),
		"system roots":                      serve(t, Config{ServerTLS: ours.Config()}, anyTLS).ask(named("b.invalid"), "bad", ""),
	} {
		_, unverified := errors.AsType[*tls.CertificateVerificationError](take(t, failure))
		equal(t, what+" is refused", unverified, true)
	}
	serve(t, secured(&tls.Config{RootCAs: ours.Roots}), anyTLS).ask(named("b.invalid"), "no certificate", "")
	server.awaitRefusals("tls", closed, 5)
	equal(t, "messages let in", len(server.inbox), 0)
}
