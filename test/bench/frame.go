//go:build linux

package main

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

const ethernetHeader, ipHeader, udpHeader, protocolICMP, protocolUDP = 14, 20, 8, 1, 17

// appendFrame adds an Ethernet frame for the relay, with both checksums, as a phone's would have.
func appendFrame(b []byte, from, to netip.AddrPort, payload []byte) []byte {
	b = append(append(append(b, relayMAC...), gatewayMAC...), 0x08, 0x00)
	start := len(b)
	b = binary.BigEndian.AppendUint16(append(b, 0x45, 0xb8), uint16(ipHeader+udpHeader+len(payload)))
	b = append(b, 0, 0, 0, 0, 64, protocolUDP, 0, 0)
	source, destination := from.Addr().As4(), to.Addr().As4()
	b = append(append(b, source[:]...), destination[:]...)
	b = binary.BigEndian.AppendUint16(b, from.Port())
	b = binary.BigEndian.AppendUint16(b, to.Port())
	b = binary.BigEndian.AppendUint16(b, uint16(udpHeader+len(payload)))
	b = append(append(b, 0, 0), payload...)

	ip := b[start:]
	binary.BigEndian.PutUint16(ip[10:], checksum(0, ip[:ipHeader]))
	sum := udpChecksum(ip)
	if sum == 0 {
		sum = 0xffff // zero would mean that there is none; RFC 768
	}
	binary.BigEndian.PutUint16(ip[ipHeader+6:], sum)
	return b
}

func isICMP(frame []byte) bool {
	return len(frame) > ethernetHeader+ipHeader && frame[ethernetHeader+9] == protocolICMP
}

// parseFrame reads a UDP datagram. A sender may leave its checksum to the hardware, which a veth lacks.
func parseFrame(frame []byte, checksummed bool) (to netip.AddrPort, payload []byte, ok bool) {
	if len(frame) < ethernetHeader+ipHeader+udpHeader {
		return to, nil, false
	}
	ip := frame[ethernetHeader:]
	udp := ip[ipHeader:]
	ok = ip[0] == 0x45 && ip[9] == protocolUDP && checksum(0, ip[:ipHeader]) == 0 &&
		int(binary.BigEndian.Uint16(udp[4:])) == len(udp) && (!checksummed || udpChecksum(ip) == 0)
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip[16:])), binary.BigEndian.Uint16(udp[2:])), udp[udpHeader:], ok
}

// udpChecksum starts at the IP header's addresses, which the datagram follows directly.
func udpChecksum(ip []byte) uint16 {
	return checksum(uint64(protocolUDP+len(ip)-ipHeader), ip[12:])
}

// checksum is RFC 1071's, eight bytes at a time.
func checksum(sum uint64, b []byte) uint16 {
	var carry uint64
	for ; len(b) >= 8; b = b[8:] {
		sum, carry = bits.Add64(sum, binary.BigEndian.Uint64(b), carry)
	}
	var tail [8]byte
	copy(tail[:], b)
	sum, carry = bits.Add64(sum, binary.BigEndian.Uint64(tail[:]), carry)
	sum = sum>>32 + sum&0xffffffff + carry
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}

func rtcpAddr(rtp netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(rtp.Addr(), rtp.Port()+1) }
