package hep

import (
	"encoding/binary"
	"net/netip"
)

// Chunk types of HEP version 3, all under the generic vendor, 0.
const (
	chunkFamily          = 0x01
	chunkIPProtocol      = 0x02
	chunkSourceIPv4      = 0x03
	chunkDestinationIPv4 = 0x04
	chunkSourceIPv6      = 0x05
	chunkDestinationIPv6 = 0x06
	chunkSourcePort      = 0x07
	chunkDestinationPort = 0x08
	chunkSeconds         = 0x09
	chunkMicroseconds    = 0x0a
	chunkPayloadType     = 0x0b
	chunkCaptureID       = 0x0c
	chunkAuthKey         = 0x0e
	chunkPayload         = 0x0f
	chunkCorrelationID   = 0x11
)

// Values of chunks. The families are numbered as on Linux, whatever the sender.
const (
	familyIPv4, familyIPv6   = 2, 10
	protocolTCP, protocolUDP = 6, 17
	payloadSIP, payloadRTCP  = 1, 5
)

const (
	magic           = "HEP3"
	chunkHeaderSize = 6
	// maxPacket is the most that a UDP datagram carries.
	maxPacket = 65507
)

var wire = binary.BigEndian

// packet is one HEP packet, with its payload in the form that is sent.
type packet struct {
	*Message
	payloadType   byte
	payload       []byte
	correlationID string
}

// encode reports false if the packet is too large to send.
func (p packet) encode(captureID uint32, key string) ([]byte, bool) {
	b := append([]byte(magic), 0, 0)
	chunk := func(kind uint16, value ...byte) {
		b = wire.AppendUint16(b, 0)
		b = wire.AppendUint16(b, kind)
		b = wire.AppendUint16(b, uint16(chunkHeaderSize+len(value)))
		b = append(b, value...)
	}
	protocol := byte(protocolUDP)
	if p.Stream {
		protocol = protocolTCP
	}
	from, to := p.From.Addr().Unmap(), p.To.Addr().Unmap()
	family, source, destination, size := byte(familyIPv4), uint16(chunkSourceIPv4), uint16(chunkDestinationIPv4), 4
	if from.Is6() || to.Is6() {
		family, source, destination, size = familyIPv6, chunkSourceIPv6, chunkDestinationIPv6, 16
	}
	chunk(chunkFamily, family)
	chunk(chunkIPProtocol, protocol)
	chunk(source, lastBytes(from, size)...)
	chunk(destination, lastBytes(to, size)...)
	chunk(chunkSourcePort, wire.AppendUint16(nil, p.From.Port())...)
	chunk(chunkDestinationPort, wire.AppendUint16(nil, p.To.Port())...)
	chunk(chunkSeconds, wire.AppendUint32(nil, uint32(p.Time.Unix()))...)
	chunk(chunkMicroseconds, wire.AppendUint32(nil, uint32(p.Time.Nanosecond()/1000))...)
	chunk(chunkPayloadType, p.payloadType)
	chunk(chunkCaptureID, wire.AppendUint32(nil, captureID)...)
	if key != "" {
		chunk(chunkAuthKey, []byte(key)...)
	}
	if p.correlationID != "" {
		chunk(chunkCorrelationID, []byte(p.correlationID)...)
	}
	chunk(chunkPayload, p.payload...)
	wire.PutUint16(b[len(magic):], uint16(len(b)))
	return b, len(b) <= maxPacket
}

// lastBytes returns an address in 4 or 16 bytes, which are zero if it is unknown.
func lastBytes(addr netip.Addr, n int) []byte {
	full := addr.As16()
	return full[len(full)-n:]
}
