package meter

import "time"

// How much payload the meter reads. A forwarder that cannot pass whole packets
// must pass this much; one that passes more gets the same results.
const (
	// HeadBytes of every packet are enough for a video payload header.
	HeadBytes = 16
	// SampleBytes are read, for levels and content, from each G.711 packet whose sequence
	// number is a multiple of SampleEvery.
	SampleBytes = 160
	SampleEvery = 8
)

// Observation is what the meter is told of one RTP packet.
type Observation struct {
	At time.Time
	// Payload is the payload or its start, valid only during the call that
	// it is passed to.
	Payload   []byte
	SSRC      uint32
	Timestamp uint32
	// Missed counts the packets of this flow that were relayed, but not
	// observed, since the previous observation. They are not loss.
	Missed uint32
	// Dropped counts the datagrams that the relay itself dropped on this port
	// in that time. Those that the stream lacks are taken as Missed.
	Dropped  uint32
	Sequence uint16
	// Size is the payload's length without header, extension or padding.
	Size        uint16
	PayloadType uint8
	Marker      bool
	// TTL is the IPv4 time to live or the IPv6 hop limit; 0 if unknown.
	TTL  uint8
	IPv6 bool
}

// Format is what a payload type stands for. The zero value is an unknown format.
type Format struct {
	// Name is the encoding name as in an rtpmap attribute, in any letter case.
	Name      string
	ClockRate uint32
	// Video is true on a video media line.
	Video bool
	// Encrypted is true if the payload cannot be read.
	Encrypted bool
}
