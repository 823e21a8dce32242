package xr

// Block 28, synchronisation offset (RFC 7244 §4).
var syncOffset = kind{
	token:      "rtp-flow-syn-offset",
	size:       16,
	source:     ssrc,
	companions: withInfo,
	refused:    []scope{noScope},
	decode:     decodeSyncOffset,
	make:       makeSyncOffset,
}

var syncOffsetTime = u64(8) // signed 32:32 s; positive if this stream leads

func decodeSyncOffset(b Block, _ uint32) values {
	available := syncOffsetTime.get(b) != syncOffsetTime.ones()
	return values{
		"scope":          scopeName(b),
		"sync_offset_ms": when(available, milliseconds(float64(syncOffsetTime.number(b)), longTimeUnits)),
	}
}

func makeSyncOffset(o order) []Block {
	b := o.block(sampled, 0)
	syncOffsetTime.set(b, syncOffsetTime.ones())
	if o.SyncOffset != nil {
		syncOffsetTime.set(b, uint64(fixedPoint(*o.SyncOffset, longTimeUnits)))
	}
	return []Block{b}
}
