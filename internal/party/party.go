// Package party finds the number or user name in a From or To header's value.
package party

import "strings"

// User returns the part of address that people know a party by: the user of a
// SIP URI, or its host if it has no user, or the number of a tel URI.
// Anything else is returned as it is.
func User(address string) string {
	if i := strings.LastIndexByte(address, '<'); i >= 0 {
		address, _, _ = strings.Cut(address[i+1:], ">")
	}
	scheme, rest, _ := strings.Cut(address, ":")
	switch strings.ToLower(scheme) {
	case "sip", "sips", "tel":
		if i := strings.IndexAny(rest, "@;?"); i >= 0 {
			return rest[:i]
		}
		return rest
	}
	return address
}
