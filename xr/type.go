// Package xr reads and makes RTCP extended report blocks (RFC 3611 and its
// successors). A block stays the bytes that it is on the wire.
package xr

import "slices"

// Type is a block type number from the IANA registry.
type Type uint8

// The block types that a relay treats specially.
const (
	TypeReferenceTime   Type = 4
	TypeDLRR            Type = 5
	TypeVoIPMetrics     Type = 7
	TypeMeasurementInfo Type = 14

	typeDiscardCount Type = 24
)

type kind struct {
	token      string
	size       int
	source     int
	made       bool
	companions []Type
}

var info = []Type{TypeMeasurementInfo}

var kinds = [256]kind{
	1:  {"pkt-loss-rle", 12, 4, true, nil},
	2:  {"pkt-dup-rle", 12, 4, true, nil},
	3:  {"pkt-rcpt-times", 12, 4, true, nil},
	4:  {"rcvr-rtt", 12, 0, true, nil},
	5:  {"rcvr-rtt", 4, 0, true, nil},
	6:  {"stat-summary", 40, 4, true, nil},
	7:  {"voip-metrics", 36, 4, true, nil},
	8:  {"", 36, 0, false, nil},
	10: {"post-repair-loss-rle", 12, 4, false, nil},
	11: {"multicast-acq", 12, 4, false, nil},
	12: {"grp-sync", 32, 12, false, nil},
	13: {"ecn-sum", 4, 0, false, nil},
	14: {"", 32, 4, true, nil},
	15: {"pkt-dly-var", 20, 4, true, info},
	16: {"delay", 28, 4, true, info},
	17: {"burst-gap-loss-stat", 16, 4, true, info},
	18: {"burst-gap-discard-stat", 12, 4, true, []Type{TypeMeasurementInfo, typeDiscardCount}},
	19: {"frame-impairment-stat", 28, 4, true, nil},
	20: {"burst-gap-loss", 24, 4, true, info},
	21: {"burst-gap-discard", 16, 4, true, info},
	22: {"ts-psi-indep-decodability", 48, 4, false, nil},
	23: {"de-jitter-buffer", 16, 4, true, info},
	24: {"pkt-discard-count", 12, 4, true, info},
	25: {"discard-rle", 12, 4, true, nil},
	26: {"discard-bytes", 12, 4, true, info},
	27: {"rtp-flow-init-syn-delay", 12, 4, true, nil},
	28: {"rtp-flow-syn-offset", 16, 4, true, info},
	29: {"mos-metric", 8, 4, true, info},
	30: {"loss-conceal", 28, 4, false, info},
	31: {"conc-sec", 20, 4, false, info},
	32: {"ts-psi-decodability", 28, 4, false, nil},
	33: {"post-repair-loss-count", 16, 4, false, nil},
	34: {"video-loss-concealment", 20, 4, false, info},
	35: {"ind-burst-gap-discard", 24, 4, true, info},
}

// Known reports whether the type has a published layout.
func (t Type) Known() bool { return kinds[t].size > 0 }

// Token returns the rtcp-xr token that asks for the type, or "" if none does.
func (t Type) Token() string { return kinds[t].token }

// Companions returns the types that must travel with this one.
func (t Type) Companions() []Type { return slices.Clone(kinds[t].companions) }

// Types returns the types that a lower-case token asks for, companions apart,
// or nil if the token is not registered.
func Types(token string) []Type {
	var types []Type
	for t := range kinds {
		if token != "" && kinds[t].token == token {
			types = append(types, Type(t))
		}
	}
	return types
}

// Makes reports whether this package can make the blocks that a token asks for.
func Makes(token string) bool {
	return slices.ContainsFunc(Types(token), func(t Type) bool { return kinds[t].made })
}
