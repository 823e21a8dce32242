package xr

import "time"

// Block 4, receiver reference time (RFC 3611 §4.4).
var referenceTime = kind{
	token:    "rcvr-rtt",
	size:     referenceTimeSize,
	noSource: true,
	decode:   decodeReferenceTime,
}

const referenceTimeSize = 12

var (
	ntpTime     = u64(4)
	ntpSeconds  = u32(4)
	ntpFraction = u32(8)
	ntpMiddle   = u32(6)
)

// ntpToUnix is the number of seconds from 1900 to 1970.
const ntpToUnix = 2_208_988_800

// NewReferenceTime returns a block 4 that says it was sent at t.
func NewReferenceTime(t time.Time) Block {
	b := newBlock(TypeReferenceTime, referenceTimeSize)
	ntpSeconds.set(b, uint64(t.Unix()+ntpToUnix))
	ntpFraction.set(b, uint64(t.Nanosecond())*longTimeUnits/uint64(time.Second))
	return b
}

// ReferenceTime returns the middle 32 bits of a block 4's time, which a
// [Reply] echoes. ok is false for any other block.
func (b Block) ReferenceTime() (middle uint32, ok bool) {
	if !b.is(TypeReferenceTime) {
		return 0, false
	}
	return uint32(ntpMiddle.get(b)), true
}

// The time is left as a number because a sender may count from any origin.
func decodeReferenceTime(b Block, _ uint32) values {
	return values{"reference_time_ms": when(ntpTime.isSet(b), ntpTime.ms(b, longTimeUnits))}
}
