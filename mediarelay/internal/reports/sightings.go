package reports

import (
	"time"

	"github.com/xrsbc/xrsbc/xr"
)

// sightings holds when a usable block of each known type was last forwarded.
// Few peers send more than three types, for which a map is several times the size.
type sightings []sighting

type sighting struct {
	blockType xr.Type
	at        time.Time
}

// last returns the zero time for a type that has not been seen.
func (s sightings) last(t xr.Type) time.Time {
	for _, seen := range s {
		if seen.blockType == t {
			return seen.at
		}
	}
	return time.Time{}
}

func (s *sightings) note(t xr.Type, at time.Time) {
	for i := range *s {
		if seen := &(*s)[i]; seen.blockType == t {
			seen.at = at
			return
		}
	}
	*s = append(*s, sighting{t, at})
}
