// Package xr reads and makes RTCP extended report blocks (RFC 3611 and its
// successors). A block stays the bytes that it is on the wire.
package xr

import "slices"

// Type is a block type number from the IANA registry.
type Type uint8

// The types that have a published layout.
const (
	TypeLossRLE                    Type = 1  // RFC 3611
	TypeDuplicateRLE               Type = 2  // RFC 3611
	TypeReceiptTimes               Type = 3  // RFC 3611
	TypeReferenceTime              Type = 4  // RFC 3611
	TypeDLRR                       Type = 5  // RFC 3611
	TypeStatSummary                Type = 6  // RFC 3611
	TypeVoIPMetrics                Type = 7  // RFC 3611
	TypeXNQ                        Type = 8  // RFC 5093
	TypePostRepairLossRLE          Type = 10 // RFC 5725
	TypeMulticastAcquisition       Type = 11 // RFC 6332
	TypeInterDestinationSync       Type = 12 // RFC 7272
	TypeECNSummary                 Type = 13 // RFC 6679
	TypeMeasurementInfo            Type = 14 // RFC 6776
	TypeDelayVariation             Type = 15 // RFC 6798
	TypeDelay                      Type = 16 // RFC 6843
	TypeLossSummary                Type = 17 // RFC 7004
	TypeDiscardSummary             Type = 18 // RFC 7004
	TypeFrameImpairment            Type = 19 // RFC 7004
	TypeBurstGapLoss               Type = 20 // RFC 6958
	TypeBurstGapDiscard            Type = 21 // RFC 7003
	TypePSIIndependentDecodability Type = 22 // RFC 6990
	TypeJitterBuffer               Type = 23 // RFC 7005
	TypeDiscardCount               Type = 24 // RFC 7002
	TypeDiscardRLE                 Type = 25 // RFC 7097
	TypeDiscardBytes               Type = 26 // RFC 7243
	TypeSyncDelay                  Type = 27 // RFC 7244
	TypeSyncOffset                 Type = 28 // RFC 7244
	TypeMOS                        Type = 29 // RFC 7266
	TypeLossConcealment            Type = 30 // RFC 7294
	TypeConcealedSeconds           Type = 31 // RFC 7294
	TypePSIDecodability            Type = 32 // RFC 7380
	TypePostRepairLossCount        Type = 33 // RFC 7509
	TypeVideoConcealment           Type = 34 // RFC 7867
	TypeIndependentDiscard         Type = 35 // RFC 8015
)

// kinds lists every type with a published layout. Most have a file with their
// layout, decoder and maker. Those written out here are recognised, so that
// policy can name them, but neither read nor made.
var kinds = [256]kind{
	1:  lossRLE,
	2:  duplicateRLE,
	3:  receiptTimes,
	4:  referenceTime,
	5:  dlrr,
	6:  statSummary,
	7:  voipMetrics,
	8:  {size: 36, noSource: true}, // RFC 5093 has no token.
	10: {token: "post-repair-loss-rle", size: 12},
	11: {token: "multicast-acq", size: 12},
	12: {token: "grp-sync", size: 32, source: u32(12)},
	13: {token: "ecn-sum", size: headerSize, noSource: true},
	14: measurementInfo,
	15: delayVariation,
	16: delay,
	17: lossSummary,
	18: discardSummary,
	19: frameImpairment,
	20: burstGapLoss,
	21: burstGapDiscard,
	22: {token: "ts-psi-indep-decodability", size: 48, exact: true},
	23: jitterBuffer,
	24: discardCount,
	25: discardRLE,
	26: discardBytes,
	27: syncDelay,
	28: syncOffset,
	29: mos,
	30: lossConcealment,
	31: concealedSeconds,
	32: {token: "ts-psi-decodability", size: 28, exact: true},
	33: {token: "post-repair-loss-count", size: 16, exact: true},
	34: videoConcealment,
	35: independentDiscard,
}

// kind is all that the package knows of one block type. Its functions are
// given only blocks of at least size bytes.
type kind struct {
	token string
	// size is the least length in bytes. If exact, a longer block is discarded.
	size  int
	exact bool
	// source is the SSRC of the stream described, if that is not in its usual place.
	// noSource types do not describe just one stream.
	source   field
	noSource bool
	// variant holds the bits that tell apart blocks that are sent side by side.
	variant field
	// variants names its values, which start the names of a block's figures.
	variants []string

	// companions must be in the same compound packet.
	companions []Type
	// refused lists the I flags for which a receiver discards the block.
	refused []scope
	// valid is any further discard rule on the block alone.
	valid func(Block) bool
	// needs and accompanied replace the rule that every companion must be
	// present: the first picks the companions, the second says if they suffice.
	needs       func(b, other Block) bool
	accompanied func(b Block, c compound) bool

	// answers, if not nil, says whether a block has any of what a token's arguments ask for.
	answers func(b Block, args string) bool

	// A type that is read has one of these. A layout serves its maker too.
	layout func(sheet)
	decode func(b Block, clockRate uint32) values
	// make returns no block if the type does not apply to the stream.
	make func(order) []Block
	// traced types read the per-packet trace. So do thinned ones, which shrink to fit their room.
	traced, thinned bool
}

// withInfo is the companion of most types: block 14 gives the span that they cover.
var withInfo = []Type{TypeMeasurementInfo}

// Known reports whether the type has a published layout.
func (t Type) Known() bool { return kinds[t].size > 0 }

// Token returns the rtcp-xr token that asks for the type, or "" if none does.
func (t Type) Token() string { return kinds[t].token }

// Companions returns the types that must travel with this one.
func (t Type) Companions() []Type { return slices.Clone(kinds[t].companions) }

// Types returns the types that a lower-case token asks for, companions apart,
// or nil if the token is not registered.
func Types(token string) []Type { return slices.Clone(typesByToken[token]) }

var typesByToken = func() map[string][]Type {
	types := map[string][]Type{}
	for t := range kinds {
		if token := kinds[t].token; token != "" {
			types[token] = append(types[token], Type(t))
		}
	}
	return types
}()

// Makes reports whether this package can make the blocks that a token asks for.
func Makes(token string) bool {
	return slices.ContainsFunc(Types(token), func(t Type) bool { return kinds[t].make != nil || t == TypeReferenceTime })
}
