//go:build linux

package test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"sync"
	"testing"

	"github.com/pion/rtcp"

	"github.com/xrsbc/xrsbc/internal/phone"
)

// maxSniffed is several times what the longest test sends.
const maxSniffed = 100_000

// A sniffer keeps a copy of each UDP datagram that reaches a host.
type sniffer struct {
	mu   sync.Mutex
	seen []datagram
}

type datagram struct {
	source   net.IP
	from, to uint16
	// udp is the header and the payload.
	udp, payload []byte
}

func (h host) sniff(t *testing.T) *sniffer {
	t.Helper()
	var conn *net.IPConn
	var err error
	h.do(func() { conn, err = net.ListenIP("ip4:udp", &net.IPAddr{IP: h.addr.AsSlice()}) })
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetReadBuffer(1<<22))
	s := new(sniffer)
	go func() {
		buffer := make([]byte, 1<<16)
		for range maxSniffed {
			n, source, err := conn.ReadFromIP(buffer)
			if err != nil {
				return
			}
			udp := bytes.Clone(buffer[:n])
			s.mu.Lock()
			s.seen = append(s.seen, datagram{source.IP.To4(), binary.BigEndian.Uint16(udp), binary.BigEndian.Uint16(udp[2:]), udp, udp[8:]})
			s.mu.Unlock()
		}
	}()
	return s
}

// filter returns the datagrams seen so far that match.
func (s *sniffer) filter(match func(datagram) bool) (matching []datagram) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, d := range s.seen {
		if match(d) {
			matching = append(matching, d)
		}
	}
	return matching
}

// await is filter, once at least so many match.
func (s *sniffer) await(t *testing.T, least int, match func(datagram) bool) (matching []datagram) {
	t.Helper()
	eventually(t, func() error {
		if matching = s.filter(match); len(matching) < least {
			return fmt.Errorf("%d datagrams match, want %d", len(matching), least)
		}
		return nil
	})
	return matching
}

// rtcp decodes the matching datagrams, leaving out those that are not RTCP.
func (s *sniffer) rtcp(match func(datagram) bool) (received phone.Received) {
	for _, d := range s.filter(match) {
		if packets, err := rtcp.Unmarshal(d.payload); err == nil {
			received.RTCP = append(received.RTCP, phone.Compound{Packets: packets})
		}
	}
	return received
}

// isAudio tells whether the datagram is RTP with 20 ms of G.711.
func (d datagram) isAudio() bool { return len(d.payload) == 12+160 && d.payload[0] == 0x80 }
