// Package sip is the signalling half of the SBC: a back-to-back user agent or
// a record-routing proxy between trunks, with the media of each call carried
// by a [mediarelay.Relay]. docs/sip.md describes what peers see of it.
package sip
