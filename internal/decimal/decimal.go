// Package decimal rounds the figures that go into records and events.
package decimal

import "math"

// Round returns value to so many decimal places.
func Round(value float64, places int) float64 {
	scale := math.Pow10(places)
	return math.Round(value*scale) / scale
}
