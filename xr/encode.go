package xr

import (
	"math"
	"time"
)

// put stores v, or the nearest value that the field can hold.
func (f field) put(b Block, v int64) { f.set(b, min(uint64(max(v, 0)), f.ones())) }

// putCount stores v in a field that keeps all ones for unavailable. What is
// too large becomes the value below that.
func (f field) putCount(b Block, v int64, known bool) {
	if !known {
		f.set(b, f.ones())
		return
	}
	f.set(b, min(uint64(max(v, 0)), f.ones()-1))
}

func (f field) putFlag(b Block, on bool) {
	if on {
		f.set(b, 1)
	}
}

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
