package phone

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
)

const (
	// maxKept is the number of datagrams of each kind that an endpoint
	// remembers, the latest ones: over five minutes of audio.
	maxKept = 1 << 14
	// maxSources bounds the tables kept by SSRC. A call has two or three.
	maxSources = 31
	// maxDatagram is above any path's MTU, so an oversized packet shows as such.
	maxDatagram = 1 << 14
)

// Datagram is one UDP payload as it arrived.
type Datagram struct {
	At    time.Time
	From  netip.AddrPort
	Bytes []byte
}

// RTPPacket is a received RTP packet.
type RTPPacket struct {
	Datagram
	rtp.Packet
}

// Compound is a received RTCP datagram.
type Compound struct {
	Datagram
	Packets []rtcp.Packet
}

// Received is what reached an endpoint, in order of arrival.
type Received struct {
	RTP  []RTPPacket
	RTCP []Compound
	// Other holds what pion could read as neither.
	Other []Datagram
}

// XR returns every XR packet.
func (r Received) XR() []*rtcp.ExtendedReport {
	var reports []*rtcp.ExtendedReport
	for _, compound := range r.RTCP {
		for _, packet := range compound.Packets {
			if report, ok := packet.(*rtcp.ExtendedReport); ok {
				reports = append(reports, report)
			}
		}
	}
	return reports
}

// Blocks returns every XR block of one type, such as [*rtcp.VoIPMetricsReportBlock].
func Blocks[T rtcp.ReportBlock](r Received) []T {
	var blocks []T
	for _, report := range r.XR() {
		for _, block := range report.Reports {
			if b, ok := block.(T); ok {
				blocks = append(blocks, b)
			}
		}
	}
	return blocks
}

// Received returns what has arrived so far. The caller must not change it.
func (m *Media) Received() Received {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.received
}

// Wait blocks until what has arrived satisfies done, and returns it.
func (m *Media) Wait(ctx context.Context, done func(Received) bool) (Received, error) {
	for {
		m.mu.Lock()
		r, arrived := m.received, m.arrived
		m.mu.Unlock()
		if done(r) {
			return r, nil
		}
		select {
		case <-arrived:
		case <-ctx.Done():
			return r, fmt.Errorf("after %d RTP and %d RTCP packets: %w", len(r.RTP), len(r.RTCP), ctx.Err())
		}
	}
}

// WaitRTP blocks until n RTP packets have arrived.
func (m *Media) WaitRTP(ctx context.Context, n int) (Received, error) {
	return m.Wait(ctx, func(r Received) bool { return len(r.RTP) >= n })
}

// WaitRTCP blocks until n RTCP datagrams have arrived.
func (m *Media) WaitRTCP(ctx context.Context, n int) (Received, error) {
	return m.Wait(ctx, func(r Received) bool { return len(r.RTCP) >= n })
}

// WaitSequence blocks until the RTP packet with that number has arrived.
func (m *Media) WaitSequence(ctx context.Context, sequence uint16) (Received, error) {
	return m.Wait(ctx, func(r Received) bool {
		return slices.ContainsFunc(r.RTP, func(p RTPPacket) bool { return p.SequenceNumber == sequence })
	})
}

func read(conn *net.UDPConn, take func(Datagram)) {
	buffer := make([]byte, maxDatagram)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		take(Datagram{From: unmap(from), Bytes: bytes.Clone(buffer[:n])})
	}
}

// sort tells RTP from RTCP (RFC 5761 §4) and sends it down the incoming path.
func (m *Media) sort(d Datagram) {
	var packet rtp.Packet
	version2 := len(d.Bytes) >= 2 && d.Bytes[0]>>6 == 2
	if version2 && d.Bytes[1] >= 192 && d.Bytes[1] <= 223 {
		if packets, err := rtcp.Unmarshal(d.Bytes); err == nil {
			m.incoming.after(time.Now(), m.incoming.Delay, m.arrival(d, func(d Datagram) {
				m.noteRTCP(packets, d.At)
				m.received.RTCP = keep(m.received.RTCP, Compound{d, packets})
			}))
			return
		}
	} else if version2 && packet.Unmarshal(d.Bytes) == nil {
		m.incoming.carryRTP(packet.SequenceNumber, time.Now(), m.arrival(d, func(d Datagram) {
			if source := m.source(packet.SSRC); source != nil {
				source.observe(&packet.Header, d.At)
			}
			m.received.RTP = keep(m.received.RTP, RTPPacket{d, packet})
		}))
		return
	}
	m.arrival(d, func(d Datagram) { m.received.Other = keep(m.received.Other, d) })()
}

// arrival returns a function that stamps d, notes it under the lock and wakes the waiters.
func (m *Media) arrival(d Datagram, note func(Datagram)) func() {
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		d.At = time.Now()
		note(d)
		close(m.arrived)
		m.arrived = make(chan struct{})
	}
}

func keep[T any](kept []T, v T) []T {
	if len(kept) == maxKept {
		kept = kept[1:]
	}
	return append(kept, v)
}
