package analyze

import (
	"hash/crc32"
	"slices"

	"github.com/xrsbc/xrsbc/internal/capture"
)

// A capture can hold one packet several times: on each interface that it
// crosses, or on its way into a relay and out again. Only the first sighting is
// measured. A repeat at the same place is a real duplicate, and is measured too.

const (
	// copyWindow is how many RTP packets may come between a packet and its copy.
	copyWindow = 64
	// maxPlaces is how many places a direction tells apart. Beyond that, the
	// oldest is renumbered.
	maxPlaces = 8
)

// place is where in a capture a packet was seen.
type place struct {
	flow
	tap capture.Tap
}

// sightings remembers the latest packets of one direction of a media line.
type sightings struct {
	places [maxPlaces]place
	added  uint8
	rtp    [copyWindow]sighting
	rtcp   [4]sighting
}

type sighting struct {
	id    uint32
	place uint8 // from 1
}

// repeats reports whether the packet with this id was last seen in slot at
// another place. If not, it notes the packet there.
func (s *sightings) repeats(slot *sighting, id uint32, at place) bool {
	here := s.number(at)
	if slot.id == id && slot.place != 0 && slot.place != here {
		return true
	}
	*slot = sighting{id, here}
	return false
}

func (s *sightings) copiedRTP(ssrc uint32, sequence uint16, at place) bool {
	// The SSRC is added so that two sources in step do not share every slot.
	id := ssrc + uint32(sequence)
	return s.repeats(&s.rtp[id%copyWindow], id, at)
}

func (s *sightings) copiedRTCP(datagram []byte, at place) bool {
	id := crc32.ChecksumIEEE(datagram)
	return s.repeats(&s.rtcp[id%uint32(len(s.rtcp))], id, at)
}

func (s *sightings) number(at place) uint8 {
	i := slices.Index(s.places[:], at)
	if i < 0 {
		i = int(s.added % maxPlaces)
		s.places[i] = at
		s.added++
	}
	return uint8(i + 1)
}
