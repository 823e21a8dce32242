// Package phone is a scriptable SIP phone for tests and for the demo.
//
// It is built on sipgo and pion and shares no code with the SBC, so that a
// mistake in one is not hidden by the same mistake in the other. [Media] is
// its RTP half, which works alone; [Agent] is its SIP half.
package phone

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/rtcp"
)

// ListenFunc opens a UDP socket, for instance inside a network namespace.
type ListenFunc func(netip.AddrPort) (*net.UDPConn, error)

// open is the system's own if listen is nil.
func (listen ListenFunc) open(addr netip.Addr, port uint16) (*net.UDPConn, error) {
	if listen != nil {
		return listen(netip.AddrPortFrom(addr, port))
	}
	return net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, port)))
}

// MediaConfig describes one RTP endpoint. The zero value is a sendrecv PCMU
// endpoint on 127.0.0.1 that asks for no XR and sends no RTCP by itself.
type MediaConfig struct {
	Address netip.Addr
	Listen  ListenFunc

	// Direction is "sendrecv", "sendonly", "recvonly" or "inactive".
	Direction string
	// Mux offers rtcp-mux, which is used if the remote SDP has it too.
	Mux bool
	// XR is a whole SDP line, such as "a=rtcp-xr:voip-metrics"; empty for none.
	XR string

	// SSRC is random if zero.
	SSRC          uint32
	FirstSequence uint16

	// ReportInterval is the time between RTCP reports. If it is zero, only
	// [Media.SendReport] sends one.
	ReportInterval time.Duration
	// Blocks lists the XR blocks to put in each report, of types 4, 5 and 7.
	Blocks []rtcp.BlockTypeType

	// Sending and Receiving impair the paths from and to the endpoint.
	Sending, Receiving Impairment
}

// Media is an RTP endpoint. Its methods are safe for concurrent use.
type Media struct {
	config             MediaConfig
	rtpConn, rtcpConn  *net.UDPConn
	outgoing, incoming *path
	stop               context.CancelFunc
	running            sync.WaitGroup

	mu                    sync.Mutex
	remoteRTP, remoteRTCP netip.AddrPort
	sent                  sender
	sources               map[uint32]*source
	references            map[uint32]stamp // the latest block 4 from each SSRC
	roundTrip             time.Duration
	received              Received
	arrived               chan struct{} // closed and replaced at each arrival
}

// NewMedia opens an even RTP port and the RTCP port above it.
func NewMedia(config MediaConfig) (*Media, error) {
	config.Address = cmp.Or(config.Address, loopback)
	config.Direction = cmp.Or(config.Direction, "sendrecv")
	config.SSRC = cmp.Or(config.SSRC, rand.Uint32())
	rtpConn, rtcpConn, err := listenPair(config.Listen, config.Address)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	m := &Media{
		config:     config,
		rtpConn:    rtpConn,
		rtcpConn:   rtcpConn,
		outgoing:   newPath(config.Sending),
		incoming:   newPath(config.Receiving),
		stop:       stop,
		sent:       sender{sequence: config.FirstSequence, timestamp: rand.Uint32()},
		sources:    map[uint32]*source{},
		references: map[uint32]stamp{},
		arrived:    make(chan struct{}),
	}
	m.running.Go(func() { read(rtpConn, m.sort) })
	m.running.Go(func() { read(rtcpConn, m.sort) })
	m.running.Go(func() { m.outgoing.run(ctx) })
	m.running.Go(func() { m.incoming.run(ctx) })
	if config.ReportInterval > 0 {
		m.running.Go(func() { m.reportEvery(ctx, config.ReportInterval) })
	}
	return m, nil
}

// Close frees the ports. What was received can still be read.
func (m *Media) Close() error {
	m.stop()
	err := errors.Join(m.rtpConn.Close(), m.rtcpConn.Close())
	m.running.Wait()
	return err
}

// Addr returns the address of the RTP port.
func (m *Media) Addr() netip.AddrPort { return localAddr(m.rtpConn) }

// SSRC returns the source under which the endpoint sends.
func (m *Media) SSRC() uint32 { return m.config.SSRC }

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

const (
	// pairAttempts is ample: each try finds an even port half of the time.
	pairAttempts = 100
	// readBuffer rides out a stall of a busy machine, where the kernel allows it.
	readBuffer = 1 << 20
)

func listenPair(listen ListenFunc, addr netip.Addr) (rtpConn, rtcpConn *net.UDPConn, err error) {
	for range pairAttempts {
		if rtpConn, err = listen.open(addr, 0); err != nil {
			return nil, nil, err
		}
		if port := localAddr(rtpConn).Port(); port%2 == 0 {
			if rtcpConn, err = listen.open(addr, port+1); err == nil {
				_ = rtpConn.SetReadBuffer(readBuffer)
				return rtpConn, rtcpConn, nil
			}
		}
		rtpConn.Close()
	}
	return nil, nil, fmt.Errorf("no free pair of ports on %s", addr)
}

func localAddr(conn *net.UDPConn) netip.AddrPort {
	return unmap(conn.LocalAddr().(*net.UDPAddr).AddrPort())
}

func unmap(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}
