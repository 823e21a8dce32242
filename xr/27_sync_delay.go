package xr

// Block 27, initial synchronisation delay (RFC 7244 §3).
var syncDelay = kind{
	token:  "rtp-flow-init-syn-delay",
	size:   12,
	source: ssrc,
	decode: decodeSyncDelay,
	made:   true,
}

var syncDelayTime = u32(8) // 16:16 s

func decodeSyncDelay(b Block, _ uint32) values {
	return values{"initial_sync_delay_ms": syncDelayTime.msIfAvailable(b, shortTimeUnits)}
}
