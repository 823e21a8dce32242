// Package packet tells apart the protocols that share a media port, and reads
// RTP headers. The relay and the capture analyser both use it, so that they
// agree on what is measured.
package packet

import "encoding/binary"

// Kind is the protocol of a datagram.
type Kind uint8

// The protocols that may arrive on a media port.
const (
	Other Kind = iota
	RTP
	RTCP
	STUN
	DTLS
	ZRTP
)

const (
	rtcpHeaderSize = 4
	stunHeaderSize = 20
	dtlsHeaderSize = 13
	zrtpHeaderSize = 12
	zrtpCookie     = "ZRTP" // RFC 6189 §5
)

// Classify returns a datagram's protocol by RFC 7983 §7 and RFC 5761 §4. One
// that is too short for the header that it announces is Other. Only what SRTP
// and SRTCP leave in the clear is read.
func Classify(datagram []byte) Kind {
	if len(datagram) < rtcpHeaderSize {
		return Other
	}
	switch first, size := datagram[0], len(datagram); {
	case payloadOffset(datagram) > 0:
		return RTP
	case first>>6 == version && isRTCPType(datagram[1]) && rtcpSize(datagram) <= size:
		return RTCP
	case first <= 3 && size >= stunHeaderSize:
		return STUN
	case 16 <= first && first <= 19 && size >= zrtpHeaderSize && string(datagram[4:8]) == zrtpCookie:
		return ZRTP
	case 20 <= first && first <= 63 && size >= dtlsHeaderSize:
		return DTLS
	}
	return Other
}

func isRTCPType(second byte) bool { return 192 <= second && second <= 223 }

// rtcpSize is the length of the first packet of a compound.
func rtcpSize(datagram []byte) int {
	return rtcpHeaderSize + 4*int(binary.BigEndian.Uint16(datagram[2:]))
}
