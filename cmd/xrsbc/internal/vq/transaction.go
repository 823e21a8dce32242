package vq

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

const (
	// The timers of RFC 3261 §17.1.2, in units of T1.
	t2InT1, timerFInT1 = 8, 64
	// maxResponse is ample for a response that has no body.
	maxResponse = 8 << 10
)

// transact sends one PUBLISH until a final response comes. It has a socket of its
// own, which only the collector can reach.
func (p *Publisher) transact(ctx context.Context, body string) (*sipmsg.Message, error) {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(p.config.Collector))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	branch := sipmsg.NewBranch()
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
	collector := p.config.Collector
	to := sipmsg.URI{Scheme: "sip", User: p.config.User, Host: collector.Addr().String(), Port: collector.Port()}
	from := sipmsg.URI{Scheme: "sip", User: "xrsbc", Host: local.Addr().String()}
	request := sipmsg.NewLoneRequest(sipmsg.Publish, from, to)
	request.Push("Via", "SIP/2.0/UDP "+local.String()+";rport;branch="+branch)
	request.Add("Event", "vq-rtcpxr")
	request.Add("Content-Type", "application/vq-rtcpxr")
	request.Body = []byte(body)
	return request.Bytes()
}

func awaitFinal(conn *net.UDPConn, branch string, wait time.Duration) (*sipmsg.Message, error) {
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
func finalResponse(datagram []byte, branch string) *sipmsg.Message {
	if response, _ := sipmsg.Skim(datagram); response.Status >= 200 && response.Branch() == branch {
		return response
	}
	return nil
}
