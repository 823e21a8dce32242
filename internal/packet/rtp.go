package packet

import (
	"encoding/binary"

	"github.com/xrsbc/xrsbc/xr/meter"
)

// RTPHeaderSize is the length of the fixed header (RFC 3550 §5.1).
const RTPHeaderSize = 12

const (
	version = 2

	paddingBit    = 0x20
	extensionBit  = 0x10
	csrcCountMask = 0x0f
	markerBit     = 0x80
)

// ParseRTP reports whether datagram is RTP and, if so, sets the fields of o
// that come from it. Payload points into datagram. The rest are left for the
// caller.
func ParseRTP(datagram []byte, o *meter.Observation) bool {
	offset := payloadOffset(datagram)
	if offset == 0 {
		return false
	}
	payload := datagram[offset:]
	if datagram[0]&paddingBit != 0 {
		// SRTP ends with its tag, not the count, so an impossible count is no fault.
		if count := int(datagram[len(datagram)-1]); count <= len(payload) {
			payload = payload[:len(payload)-count]
		}
	}
	ReadRTPHeader((*[RTPHeaderSize]byte)(datagram), o)
	o.Payload, o.Size = payload, uint16(len(payload))
	return true
}

// ReadRTPHeader sets the fields of o that the fixed header holds.
func ReadRTPHeader(header *[RTPHeaderSize]byte, o *meter.Observation) {
	o.Marker = header[1]&markerBit != 0
	o.PayloadType = header[1] &^ markerBit
	o.Sequence = binary.BigEndian.Uint16(header[2:])
	o.Timestamp = binary.BigEndian.Uint32(header[4:])
	o.SSRC = binary.BigEndian.Uint32(header[8:])
}

// payloadOffset returns where the payload starts, or 0 if datagram is not RTP.
func payloadOffset(datagram []byte) int {
	if len(datagram) < RTPHeaderSize || datagram[0]>>6 != version || isRTCPType(datagram[1]) {
		return 0
	}
	offset := RTPHeaderSize + 4*int(datagram[0]&csrcCountMask)
	if datagram[0]&extensionBit != 0 {
		if len(datagram) < offset+4 {
			return 0
		}
		offset += 4 + 4*int(binary.BigEndian.Uint16(datagram[offset+2:]))
	}
	if len(datagram) < offset {
		return 0
	}
	return offset
}
