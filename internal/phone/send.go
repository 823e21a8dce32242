package phone

import (
	"bytes"
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/pion/rtp"
)

// Tone returns n samples of G.711's digital milliwatt in PCMU: 1 kHz at 0 dBm0.
// The tone joins up if n is a multiple of 8.
func Tone(n int) []byte {
	cycle := []byte{0x1e, 0x0b, 0x0b, 0x1e, 0x9e, 0x8b, 0x8b, 0x9e}
	return bytes.Repeat(cycle, n/len(cycle)+1)[:n]
}

// PacketTime is the length of the audio in each packet.
const PacketTime = 20 * time.Millisecond

const (
	pcmu             = 0 // its payload type (RFC 3551 §6)
	clockRate        = 8000
	sampleTime       = time.Second / clockRate
	samplesPerPacket = 160
	// fastPace leaves a reader with a default socket buffer a third of a second.
	fastPace = 2 * time.Millisecond
)

var errNoRemote = errors.New("the remote SDP has not been set")

// sender is the state of the outgoing stream.
type sender struct {
	sequence  uint16    // of the next packet
	timestamp uint32    // of the last packet
	sampledAt time.Time // of the last packet
	packets   uint32
}

// Send plays count packets of a tone in real time, and returns once the last
// has crossed the impaired path. A later Send goes on with the same stream,
// as after a silence.
func (m *Media) Send(ctx context.Context, count int) error {
	start := time.Now()
	return m.send(ctx, count, func(i int) time.Time { return start.Add(time.Duration(i) * PacketTime) })
}

// SendFast is Send at about ten times the speed. The timestamps are unchanged,
// so counts stay exact, but jitter and buffer discards mean nothing.
func (m *Media) SendFast(ctx context.Context, count int) error {
	return m.send(ctx, count, func(int) time.Time { return time.Now().Add(fastPace) })
}

func (m *Media) send(ctx context.Context, count int, due func(i int) time.Time) error {
	m.mu.Lock()
	remote := m.remoteRTP
	m.mu.Unlock()
	if !remote.IsValid() {
		return errNoRemote
	}
	for i := range count {
		at := due(i)
		select {
		case <-time.After(time.Until(at)):
		case <-ctx.Done():
			return ctx.Err()
		}
		packet := m.nextPacket(at, i == 0)
		datagram, err := packet.Marshal()
		if err != nil {
			return err
		}
		// A failed write is loss on the path, which the far end will count.
		m.outgoing.carryRTP(packet.SequenceNumber, at, func() { _ = m.write(&m.remoteRTP, datagram) })
	}
	return m.outgoing.await(ctx, m.outgoing.Delay+m.outgoing.Jitter, func() error { return nil }) // it follows every packet
}

func (m *Media) nextPacket(at time.Time, talkspurt bool) *rtp.Packet {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := &m.sent
	step := uint32(samplesPerPacket)
	if talkspurt && s.packets > 0 {
		step *= uint32(max(1, at.Sub(s.sampledAt).Round(PacketTime)/PacketTime))
	}
	s.timestamp += step
	packet := &rtp.Packet{
		Header: rtp.Header{
			Version:        2,
			Marker:         talkspurt,
			PayloadType:    pcmu,
			SequenceNumber: s.sequence,
			Timestamp:      s.timestamp,
			SSRC:           m.config.SSRC,
		},
		Payload: Tone(samplesPerPacket),
	}
	s.sampledAt = at
	s.sequence++
	s.packets++
	return packet
}

// write sends a datagram, unimpaired, to the remote RTP or RTCP address.
func (m *Media) write(remote *netip.AddrPort, datagram []byte) error {
	m.mu.Lock()
	conn, to := m.rtcpConn, *remote
	if to == m.remoteRTP {
		conn = m.rtpConn
	}
	m.mu.Unlock()
	if !to.IsValid() {
		return errNoRemote
	}
	_, err := conn.WriteToUDPAddrPort(datagram, to)
	return err
}
