package analyze

import (
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/sdpxr"
	"github.com/xrsbc/xrsbc/xr/meter"
)

const (
	// longestPacket is more than any packet time in use, and less than AMR's 160 ms between descriptors.
	longestPacket = 120 * time.Millisecond
	// largestDescriptor allows for a G.729 frame before it, and SRTP's tag after it.
	largestDescriptor = 24

	telephoneEvent = "telephone-event"
)

// content is what an audio packet holds, as far as its header and size tell.
type content uint8

const (
	speech content = iota
	// unmeasured is speech whose playing time is not yet known.
	unmeasured
	// descriptor is a codec's own sign of silence (SID).
	descriptor
	comfortNoise
	event
	// late is a duplicate, or a packet that others have passed.
	late
)

func (c content) isPause() bool { return c == descriptor || c == comfortNoise }

// cadence learns how much audio a sender puts in a packet. It reads no payload,
// which may be encrypted or cut away.
type cadence struct {
	// packetTime and size are of the usual packet of codec; 0 until known.
	packetTime time.Duration
	size       int
	codec      uint8

	// The rest is of the newest packet. Its step is how far the timestamp moved.
	latest     content
	latestID   packetID
	latestSize int
	step       time.Duration
}

func (c *cadence) read(o *meter.Observation, format sdpxr.Format) content {
	ahead := int16(o.Sequence - c.latestID.sequence)
	if o.SSRC != c.latestID.ssrc {
		*c, ahead = cadence{}, 0
	} else if -copyWindow < ahead && ahead <= 0 {
		return late
	}
	switch {
	case strings.EqualFold(format.Name, telephoneEvent):
		c.latest, c.step = event, 0
	case strings.EqualFold(format.Name, "CN"):
		c.latest, c.step = comfortNoise, 0
	default:
		if o.PayloadType != c.codec {
			c.codec, c.packetTime, ahead = o.PayloadType, 0, 0
		}
		var step time.Duration
		if ahead == 1 && format.ClockRate != 0 {
			step = time.Duration(o.Timestamp-c.latestID.timestamp) * time.Second / time.Duration(format.ClockRate)
		}
		c.learn(step)
		c.latest = c.judge(int(o.Size))
	}
	c.latestID, c.latestSize = idOf(o), int(o.Size)
	return c.latest
}

// learn takes two equal steps for the packet time. A longer step is only a gap,
// unless the packets have grown with it.
func (c *cadence) learn(step time.Duration) {
	steady := step == c.step && step > 0 && step <= longestPacket
	if steady && (step <= c.packetTime || c.latest == unmeasured || c.packetTime == 0) {
		c.packetTime, c.size = step, c.latestSize
	}
	c.step = step
}

func (c *cadence) judge(size int) content {
	switch {
	case size <= largestDescriptor && (c.packetTime == 0 || 4*size <= 3*c.size):
		return descriptor
	case c.packetTime == 0 || 3*size > 4*c.size:
		return unmeasured
	}
	return speech
}
