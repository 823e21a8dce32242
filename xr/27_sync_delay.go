package xr

// Block 27, initial synchronisation delay (RFC 7244 §3).
var syncDelay = kind{
	token:  "rtp-flow-init-syn-delay",
	size:   12,
	layout: syncDelayLayout,
	make:   order.one,
}

func syncDelayLayout(s sheet) {
	f := u32(8)
	s.has("initial_sync_delay_ms", f, field.shortTime, f.nearestCount(fixedPoint(orZero(s.SyncDelay), shortTimeUnits), s.SyncDelay != nil))
}
