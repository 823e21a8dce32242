package xr

// Block 28, synchronisation offset (RFC 7244 §4).
var syncOffset = kind{
	token:      "rtp-flow-syn-offset",
	size:       16,
	companions: withInfo,
	refused:    []scope{noScope},
	layout:     syncOffsetLayout,
	make:       order.one,
}

// The offset is signed 32:32 s, and positive if this stream leads.
func syncOffsetLayout(s sheet) {
	read := func(f field, b Block) any {
		return when(f.get(b) != f.ones(), milliseconds(float64(f.number(b)), longTimeUnits))
	}
	offset := u64(8).ones()
	if s.SyncOffset != nil {
		offset = uint64(fixedPoint(*s.SyncOffset, longTimeUnits))
	}
	s.scope(sampled)
	s.has("sync_offset_ms", u64(8), read, offset)
}
