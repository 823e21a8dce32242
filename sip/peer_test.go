package sip

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

const (
	// patience is how long a test waits for something that should happen at once.
	patience = time.Minute
	// maxLogged is how many of each peer's messages a failed test shows.
	maxLogged = 12
)

// text is a SIP message as a peer sees it. It shares no code with the server's parser.
type text struct {
	raw   string
	start []string // the three parts of the first line
	lines []string
	body  string
	// back sends to where the message came from.
	back func(string)
}

func parseText(raw string) *text {
	head, body, _ := strings.Cut(raw, "\r\n\r\n")
	lines := strings.Split(head, "\r\n")
	return &text{raw: raw, start: append(strings.SplitN(lines[0], " ", 3), "", ""), lines: lines[1:], body: body}
}

func (m *text) all(name string) (values []string) {
	for _, line := range m.lines {
		if own, value, _ := strings.Cut(line, ":"); strings.EqualFold(own, name) {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

func (m *text) get(name string) string { return strings.Join(m.all(name), ", ") }

func (m *text) tag(name string) string {
	_, tag, _ := strings.Cut(m.get(name), ";tag=")
	return tag
}

func (m *text) cseq() int {
	n, _ := strconv.Atoi(strings.Fields(m.get("CSeq"))[0])
	return n
}

func (m *text) uri() string { return m.start[1] }

// kind is "INVITE" for a request, and "200 INVITE" for a response.
func (m *text) kind() string {
	if m.start[0] != "SIP/2.0" {
		return m.start[0]
	}
	_, method, _ := strings.Cut(m.get("CSeq"), " ")
	return m.start[1] + " " + method
}

// inBrackets returns the URI of a name-addr.
func inBrackets(value string) string {
	_, uri, _ := strings.Cut(value, "<")
	uri, _, _ = strings.Cut(uri, ">")
	return uri
}

// compose builds a message. A part that starts with "v=0" is an SDP body, one
// that starts with a line break is any other body, "Name:" removes a header, and
// any other is a header line that replaces the usual ones of its name.
func compose(start string, usual, parts []string) string {
	var body string
	var added []string
	for _, part := range parts {
		switch name, value, _ := strings.Cut(part, ":"); {
		case strings.HasPrefix(part, "v=0"):
			body, added = part, append(added, "Content-Type: application/sdp")
		case strings.HasPrefix(part, "\n"):
			body = part[1:]
		default:
			usual = slices.DeleteFunc(usual, func(line string) bool { return strings.HasPrefix(line, name+":") })
			if value != "" {
				added = append(added, part)
			}
		}
	}
	lines := slices.Concat([]string{start}, usual, added, []string{fmt.Sprint("Content-Length: ", len(body)), "", body})
	return strings.Join(lines, "\r\n")
}

// peer is a socket that speaks SIP text.
type peer struct {
	t         *testing.T
	transport Transport
	addr      netip.AddrPort
	tls       *tls.Config
	udp       *net.UDPConn
	inbox     chan *text

	mu     sync.Mutex
	probes chan *text // if set, takes OPTIONS in place of inbox
	conns  []net.Conn
	copies map[string]int // how often each message has come
	log    []string
}

func newPeer(t *testing.T, transport Transport, host string, config *tls.Config) *peer {
	t.Helper()
	p := &peer{t: t, transport: transport, tls: config, inbox: make(chan *text, 4096), copies: map[string]int{}}
	var socket io.Closer
	if transport == UDP {
		p.udp = listenUDP(t, netip.MustParseAddr(host), 0)
		socket, p.addr = p.udp, p.udp.LocalAddr().(*net.UDPAddr).AddrPort()
		go p.readDatagrams()
	} else {
		listener, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
		must(t, err)
		socket, p.addr = listener, listener.Addr().(*net.TCPAddr).AddrPort()
		go p.accept(listener)
	}
	t.Cleanup(func() {
		socket.Close()
		p.disconnect()
		if t.Failed() {
			t.Logf("%s last received:\n%s", p.addr, p.latest(maxLogged))
		}
	})
	return p
}

func listenUDP(t *testing.T, host netip.Addr, port uint16) *net.UDPConn {
	t.Helper()
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, port)))
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

func (p *peer) readDatagrams() {
	buf := make([]byte, 1<<16)
	for {
		n, from, err := p.udp.ReadFromUDPAddrPort(buf)
		if err != nil {
			return
		}
		p.take(string(buf[:n]), func(raw string) { p.send(from, raw) })
	}
}

func (p *peer) accept(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		if p.transport == TLS {
			conn = tls.Server(conn, p.tls)
		}
		p.adopt(conn)
	}
}

func (p *peer) adopt(conn net.Conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns = append(p.conns, conn)
	go func() {
		defer conn.Close()
		for r := bufio.NewReader(conn); ; {
			raw, err := readFrame(r)
			if err != nil {
				return
			}
			p.take(raw, func(raw string) { _, _ = io.WriteString(conn, raw) })
		}
	}()
}

func readFrame(r *bufio.Reader) (raw string, err error) {
	for !strings.HasSuffix(raw, "\r\n\r\n") {
		line, err := r.ReadString('\n')
		if err != nil {
			return "", err
		}
		raw = strings.TrimLeft(raw+line, "\r\n")
	}
	size, _ := strconv.Atoi(parseText(raw).get("Content-Length"))
	body := make([]byte, size)
	_, err = io.ReadFull(r, body)
	return raw + string(body), err
}

func (p *peer) disconnect() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		conn.Close()
	}
	p.conns = nil
}

// take queues a message, unless it is a 100 or a retransmission.
func (p *peer) take(raw string, back func(string)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.copies[raw]++; p.copies[raw] > 1 {
		return
	}
	p.log = append(p.log, raw)
	if m := parseText(raw); m.start[1] != "100" {
		m.back = back
		if p.probes != nil && m.kind() == "OPTIONS" {
			p.probes <- m
		} else {
			p.inbox <- m
		}
	}
}

func (p *peer) transcript() string { return p.latest(math.MaxInt) }

func (p *peer) latest(n int) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return strings.Join(p.log[max(0, len(p.log)-n):], "\n")
}

// send uses the peer's latest connection, or opens one.
func (p *peer) send(to netip.AddrPort, raw string) {
	p.t.Helper()
	if p.transport == UDP {
		_, err := p.udp.WriteToUDPAddrPort([]byte(raw), to)
		must(p.t, err)
		return
	}
	p.mu.Lock()
	conns := p.conns
	p.mu.Unlock()
	if len(conns) == 0 {
		conn, err := p.dial(to)
		must(p.t, err)
		p.adopt(conn)
		conns = []net.Conn{conn}
	}
	_, err := io.WriteString(conns[len(conns)-1], raw)
	must(p.t, err)
}

func (p *peer) dial(to netip.AddrPort) (net.Conn, error) {
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: p.addr.Addr().AsSlice()}}
	if p.transport == TLS {
		return tls.DialWithDialer(dialer, "tcp", to.String(), p.tls)
	}
	return dialer.Dial("tcp", to.String())
}

func (p *peer) next() *text {
	p.t.Helper()
	select {
	case m := <-p.inbox:
		return m
	case <-time.After(patience):
		p.t.Fatalf("%s received nothing", p.addr)
		return nil
	}
}

// expect fails unless the very next message is of that kind.
func (p *peer) expect(kind string) *text {
	p.t.Helper()
	m := p.next()
	if m.kind() != kind {
		p.t.Fatalf("%s expected %s, but received %s", p.addr, kind, m.kind())
	}
	return m
}

// expectAgain waits until m has come a second time.
func (p *peer) expectAgain(m *text) {
	p.t.Helper()
	testenv.Eventually(p.t, "a repeat of "+m.kind(), func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.copies[m.raw] > 1
	})
}

func (p *peer) asTarget() Target {
	return Target{Transport: p.transport, Host: p.addr.Addr().String(), Port: p.addr.Port()}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func lacks(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q should not be in:\n%s", part, text)
		}
	}
}
