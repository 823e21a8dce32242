package sip

import (
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/xrsbc/xrsbc/internal/testenv"
)

var (
	sdpHost = regexp.MustCompile(`c=IN IP[46] (\S+)`)
	sdpPort = regexp.MustCompile(`(?m)^m=\w+ (\d+)`)

	hostsUsed atomic.Uint32
)

// newHost returns a loopback address that nothing else in the test uses, so that
// latching cannot take one endpoint for another. All end in three digits, so the
// text of one is never found within another.
func newHost() netip.Addr {
	n := hostsUsed.Add(1)
	return netip.AddrFrom4([4]byte{127, 77, byte(n / 150), byte(n%150 + 100)})
}

// endpoint sends and receives RTP.
type endpoint struct {
	test   *testing.T
	conn   *net.UDPConn
	rtp    netip.AddrPort
	far    netip.AddrPort
	ssrc   uint32
	format byte
	sent   uint16
	heard  sync.Map // payloads
}

func newEndpoint(t *testing.T, host netip.Addr) *endpoint {
	t.Helper()
	e := &endpoint{test: t, ssrc: hostsUsed.Add(1)}
	for {
		e.conn = listenUDP(t, host, 0)
		e.rtp = e.conn.LocalAddr().(*net.UDPAddr).AddrPort()
		if rtcp, err := net.ListenUDP("udp", &net.UDPAddr{IP: host.AsSlice(), Port: int(e.rtp.Port()) + 1}); err == nil {
			t.Cleanup(func() { rtcp.Close() })
			break
		}
	}
	go func() {
		for buf := make([]byte, 2048); ; {
			n, err := e.conn.Read(buf)
			if err != nil {
				return
			}
			e.heard.Store(string(buf[:n]), true)
		}
	}()
	return e
}

func (e *endpoint) connection() string {
	if e.rtp.Addr().Is4() {
		return "IN IP4 " + e.rtp.Addr().String()
	}
	return "IN IP6 " + e.rtp.Addr().String()
}

// line returns a media line for e, with further SDP lines.
func (e *endpoint) line(kind string, more ...string) string {
	lines := []string{fmt.Sprintf("m=%s %d RTP/AVP %d", kind, e.rtp.Port(), e.format), "c=" + e.connection()}
	return strings.Join(append(lines, more...), "\r\n") + "\r\n"
}

func (e *endpoint) session() string {
	return fmt.Sprintf("v=0\r\no=- 1 1 %s\r\ns=-\r\nt=0 0\r\n", e.connection())
}

func (e *endpoint) sdp(more ...string) string { return e.session() + e.line("audio", more...) }

// mediaAt returns the address of the nth media line of m, or the zero value.
func mediaAt(m *text, n int) netip.AddrPort {
	host, ports := sdpHost.FindStringSubmatch(m.body), sdpPort.FindAllStringSubmatch(m.body, -1)
	if host == nil || len(ports) <= n {
		return netip.AddrPort{}
	}
	addr, _ := netip.ParseAddrPort(net.JoinHostPort(host[1], ports[n][1]))
	return addr
}

func (e *endpoint) aim(m *text) {
	if addr := mediaAt(m, 0); addr.Port() != 0 {
		e.far = addr
	}
}

func (e *endpoint) write(packet string) string {
	e.test.Helper()
	if !e.far.Addr().IsLoopback() {
		e.test.Fatalf("media is aimed at %s", e.far)
	}
	_, err := e.conn.WriteToUDPAddrPort([]byte(packet), e.far)
	must(e.test, err)
	return packet
}

// speak sends one RTP packet that is like no other, and returns it.
func (e *endpoint) speak() string {
	e.test.Helper()
	return e.write(e.nextPacket())
}

func (e *endpoint) nextPacket() string {
	e.sent++
	header := binary.BigEndian.AppendUint16([]byte{0x80, e.format}, e.sent)
	header = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(header, uint32(e.sent)*160), e.ssrc)
	return string(header) + fmt.Sprintf("%-160s", rand.Text())
}

func (e *endpoint) hears(packet string) {
	e.test.Helper()
	testenv.Eventually(e.test, fmt.Sprint("media at ", e.rtp), func() bool { _, ok := e.heard.Load(packet); return ok })
}

// missed checks that a packet has not come. It proves something only after a
// later packet has been heard to cross the same relay.
func (e *endpoint) missed(packet string) {
	e.test.Helper()
	marker := rand.Text() // once this is read, so is all that came before it
	_, err := e.conn.WriteToUDPAddrPort([]byte(marker), e.rtp)
	must(e.test, err)
	e.hears(marker)
	if _, ok := e.heard.Load(packet); ok {
		e.test.Errorf("%s received a packet that was not for it", e.rtp)
	}
}

// talk sends a packet each way, and checks that it arrives unchanged.
func talk(a, b *endpoint) {
	a.test.Helper()
	b.hears(a.speak())
	a.hears(b.speak())
}
