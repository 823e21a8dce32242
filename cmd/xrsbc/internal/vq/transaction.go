package vq

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// The timers of RFC 3261 §17.1.2, in units of T1.
	t2InT1, timerFInT1 = 8, 64
	// maxResponse is ample for a response that has no body.
	maxResponse = 8 << 10
)

// transact sends one PUBLISH until a final response comes. It has a socket of its
// own, which only the collector can reach.
func (p *Publisher) transact(ctx context.Context, body string) (*sip.Response, error) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(p.config.Collector))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	branch := sip.RFC3261BranchMagicCookie + rand.Text()
	request := p.request(conn.LocalAddr().(*net.UDPAddr).AddrPort(), branch, body)
	t1 := p.config.T1
	giveUp := time.Now().Add(timerFInT1 * t1)
	for wait := t1; time.Now().Before(giveUp); wait = min(2*wait, t2InT1*t1) {
		// A closed port counts as a lost datagram, so a report outlasts a collector's restart.
		if _, err := conn.Write(request); err != nil && !errors.Is(err, syscall.ECONNREFUSED) {
			return nil, err
		}
		if response, err := awaitFinal(conn, branch, wait); !errors.Is(err, os.ErrDeadlineExceeded) {
			return response, err
		}
	}
	return nil, errors.New("no response")
}

func (p *Publisher) request(local netip.AddrPort, branch, body string) []byte {
	to := uri(p.config.User, p.config.Collector)
	from := uri("xrsbc", netip.AddrPortFrom(local.Addr(), 0))
	request := sip.NewRequest(sip.PUBLISH, to)
	for _, header := range [][2]string{
		{"Via", "SIP/2.0/UDP " + local.String() + ";rport;branch=" + branch},
		{"Max-Forwards", "70"},
		{"From", "<" + from.String() + ">;tag=" + rand.Text()[:10]},
		{"To", "<" + to.String() + ">"},
		{"Call-ID", rand.Text()},
		{"CSeq", "1 PUBLISH"},
		{"Event", "vq-rtcpxr"},
		{"Content-Type", "application/vq-rtcpxr"},
	} {
		request.AppendHeader(sip.NewHeader(header[0], header[1]))
	}
	request.SetBody([]byte(body))
	return []byte(request.String())
}

func uri(user string, addr netip.AddrPort) sip.Uri {
	host := addr.Addr().String()
	if addr.Addr().Is6() {
		host = "[" + host + "]"
	}
	return sip.Uri{Scheme: "sip", User: user, Host: host, Port: int(addr.Port())}
}

func awaitFinal(conn *net.UDPConn, branch string, wait time.Duration) (*sip.Response, error) {
	if err := conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
		return nil, err
	}
	buffer := make([]byte, maxResponse)
	for {
		n, err := conn.Read(buffer)
		if err != nil && !errors.Is(err, syscall.ECONNREFUSED) {
			return nil, err
		}
		if response := finalResponse(buffer[:n], branch); response != nil {
			return response, nil
		}
	}
}

// finalResponse returns nil for any datagram but a final response on the branch.
func finalResponse(datagram []byte, branch string) (response *sip.Response) {
	defer func() {
		if recover() != nil { // Nothing that a collector sends may end the calls.
			response = nil
		}
	}()
	message, _, err := sip.NewParser().ParseHeaders(datagram, false)
	response, ok := message.(*sip.Response)
	if err != nil || !ok || response.IsProvisional() || response.Via() == nil {
		return nil
	}
	if got, _ := response.Via().Params.Get("branch"); got != branch {
		return nil
	}
	return response
}

// retryAfter reads the seconds that start the header (RFC 3261 §20.33).
func retryAfter(response *sip.Response) (time.Duration, bool) {
	header := response.GetHeader("Retry-After")
	if header == nil {
		return 0, false
	}
	value := strings.TrimSpace(header.Value())
	seconds, err := strconv.ParseUint(strings.TrimSuffix(value, strings.TrimLeft(value, "0123456789")), 10, 32)
	return time.Duration(seconds) * time.Second, err == nil
}
