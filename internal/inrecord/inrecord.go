// Package inrecord puts values into the form that records hold, in which nil is unknown.
package inrecord

import (
	"math"
	"net/netip"
)

// Round returns a value to so many decimal places.
func Round(value float64, places int) float64 {
	scale := math.Pow10(places)
	return math.Round(value*scale) / scale
}

// Addr returns an address as text, or nil if there is none.
func Addr(addr netip.AddrPort) *string {
	if !addr.IsValid() {
		return nil
	}
	return new(addr.String())
}
