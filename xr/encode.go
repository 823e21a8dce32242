package xr

import (
	"math"
	"time"
)

// nearest returns v, or the nearest value that the field can hold.
func (f field) nearest(v int64) uint64 { return min(uint64(max(v, 0)), f.ones()) }

// nearestCount is nearest for a field that keeps all ones for unavailable. What is
// too large becomes the value below that.
func (f field) nearestCount(v int64, known bool) uint64 {
	if !known {
		return f.ones()
	}
	return min(f.nearest(v), f.ones()-1)
}

func (f field) put(b Block, v int64) { f.set(b, f.nearest(v)) }

// putRange stores the sequence numbers from first to last inclusive.
func putRange(b Block, first, last uint32) {
	beginSequence.set(b, uint64(first))
	endSequence.set(b, uint64(last+1))
}

// fraction returns part ÷ total in units of 1 ÷ whole, rounded down; 0 if total is.
func fraction(part, total, whole int64) int64 {
	if total <= 0 {
		return 0
	}
	return min(part, total) * whole / total
}

func nearest(v float64) int64 { return int64(math.Round(v)) }

func wholeMS(d time.Duration) int64 { return d.Round(time.Millisecond).Milliseconds() }

// fixedPoint converts d to the nearest number of units, of which a second has perSecond.
func fixedPoint(d time.Duration, perSecond int64) int64 {
	return int64(d/time.Second)*perSecond + nearest((d%time.Second).Seconds()*float64(perSecond))
}

func orZero[T any](known *T) (v T) {
	if known != nil {
		v = *known
	}
	return v
}
