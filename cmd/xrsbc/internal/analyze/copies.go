package analyze

import (
	"hash/crc32"
	"slices"
	"time"

	"github.com/xrsbc/xrsbc/cmd/xrsbc/internal/capture"
	"github.com/xrsbc/xrsbc/xr/meter"
)

// A capture can hold one packet several times: on each interface that it
// crosses, or inside a tunnel and outside it. Only the first sighting is
// measured. A repeat at the same place is a real duplicate, and is measured too.

const (
	// copyWindow is how many RTP packets may come between a packet and its copy.
	copyWindow = 64
	// maxPlaces is how many places a direction tells apart. Beyond that, the
	// oldest is renumbered.
	maxPlaces = 8
	// copyDelay is far longer than a packet takes to get from one place to the next.
	copyDelay = 10 * time.Second
)

// place is where in a capture a packet was seen.
type place struct {
	flow
	tap capture.Tap
}

// sightings remembers the latest packets of one direction of a media line. It takes
// room only once there are some, as most calls in a long capture may have no media in it.
type sightings struct {
	places []place
	added  uint8
	rtp    *[copyWindow]sighting
	rtcp   [4]sighting
}

type sighting struct {
	id    packetID
	place uint8 // from 1
}

// packetID tells a sender's packets apart. For RTCP, timestamp holds a checksum.
type packetID struct {
	ssrc, timestamp uint32
	sequence        uint16
}

func idOf(o *meter.Observation) packetID { return packetID{o.SSRC, o.Timestamp, o.Sequence} }

// repeats reports whether the packet with this id was last seen in slot at
// another place. If not, it notes the packet there.
func (s *sightings) repeats(slot *sighting, id packetID, at place) bool {
	here := s.number(at)
	if slot.id == id && slot.place != 0 && slot.place != here {
		return true
	}
	*slot = sighting{id, here}
	return false
}

func (s *sightings) slot(o *meter.Observation) *sighting {
	if s.rtp == nil {
		s.rtp = new([copyWindow]sighting)
	}
	// The SSRC is added so that two sources in step do not share every slot.
	return &s.rtp[(o.SSRC+uint32(o.Sequence))%copyWindow]
}

// holds reports whether a packet is among the latest.
func (s *sightings) holds(o *meter.Observation) bool { return s.slot(o).id == idOf(o) }

func (s *sightings) copiedRTP(o *meter.Observation, at place) bool {
	return s.repeats(s.slot(o), idOf(o), at)
}

func (s *sightings) copiedRTCP(datagram []byte, at place) bool {
	sum := crc32.ChecksumIEEE(datagram)
	return s.repeats(&s.rtcp[sum%uint32(len(s.rtcp))], packetID{timestamp: sum}, at)
}

func (s *sightings) number(at place) uint8 {
	i := slices.Index(s.places, at)
	if i < 0 {
		if i = int(s.added % maxPlaces); i == len(s.places) {
			s.places = append(s.places, at)
		}
		s.places[i] = at
		s.added++
	}
	return uint8(i + 1)
}
