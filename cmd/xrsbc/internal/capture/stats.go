package capture

import (
	"fmt"

	"github.com/gopacket/gopacket/layers"
)

// Stats counts what a [Reader] has met.
type Stats struct {
	Frames int64
	// UnknownLink counts frames of a link type that cannot be read, and
	// LinkType is the number of the latest such type.
	UnknownLink int64
	LinkType    int
	// Untimed counts frames that have no time, and so cannot be measured.
	Untimed int64
	// Malformed counts frames whose headers are cut short or inconsistent.
	Malformed int64
	// TooDeep counts frames with more than [MaxTunnels] tunnels, one inside another.
	TooDeep int64
	// Unassembled counts fragmented datagrams that are not complete.
	Unassembled int64
	// Other counts the frames that hold neither UDP nor TCP.
	Other map[Protocol]int64
}

// Protocol is an EtherType or, if that is 0, a protocol above IP.
type Protocol struct {
	EtherType layers.EthernetType
	IP        layers.IPProtocol
}

// String gives gopacket's name for the protocol, or else its number.
func (p Protocol) String() string {
	switch {
	case p.EtherType == 0 && layers.IPProtocolMetadata[p.IP].Name != "":
		return p.IP.String()
	case p.EtherType == 0:
		return fmt.Sprintf("IP protocol %d", p.IP)
	case p.EtherType < firstEtherType:
		return "LLC"
	case layers.EthernetTypeMetadata[p.EtherType].Name != "":
		return p.EtherType.String()
	}
	return fmt.Sprintf("EtherType %#04x", uint16(p.EtherType))
}

// firstEtherType is the least value that is not a frame's length (IEEE 802.3 §3.2.6).
const firstEtherType = 0x0600

// skip counts a frame of a protocol that is not read.
func (r *Reader) skip(p Protocol) outcome {
	if r.stats.Other == nil {
		r.stats.Other = map[Protocol]int64{}
	}
	r.stats.Other[p]++
	return skipped
}

// Stats returns the counts so far.
func (r *Reader) Stats() Stats {
	s := r.stats
	s.Unassembled = r.fragments.abandoned + int64(len(r.fragments.partial))
	return s
}
