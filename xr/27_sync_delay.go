package xr

// Block 27, initial synchronisation delay (RFC 7244 §3).
var syncDelay = kind{
	token:  "rtp-flow-init-syn-delay",
	size:   12,
	source: ssrc,
	decode: decodeSyncDelay,
	make:   makeSyncDelay,
}

var syncDelayTime = u32(8) // 16:16 s

func decodeSyncDelay(b Block, _ uint32) values {
	return values{"initial_sync_delay_ms": syncDelayTime.msIfAvailable(b, shortTimeUnits)}
}

func makeSyncDelay(o order) []Block {
	b := o.block(noScope, 0)
	syncDelayTime.set(b, syncDelayTime.ones())
	if o.SyncDelay != nil {
		syncDelayTime.putCount(b, fixedPoint(*o.SyncDelay, shortTimeUnits), true)
	}
	return []Block{b}
}
