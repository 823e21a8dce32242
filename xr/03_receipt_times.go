package xr

// Block 3, packet receipt times (RFC 3611 §4.3).
var receiptTimes = kind{
	token:  "pkt-rcpt-times",
	size:   perPacketSize,
	source: ssrc,
	decode: decodeReceiptTimes,
	made:   true,
}

// receiptTime is the first of a list, in RTP clock units.
var receiptTime = u32(perPacketSize)

func decodeReceiptTimes(b Block, clockRate uint32) values {
	reported := min(reportedCount(b), (len(b)-perPacketSize)/receiptTime.size)
	v := perPacketValues(b, reported)
	v["span_ms"] = nil
	if reported > 0 && clockRate > 0 {
		last := receiptTime.plus((reported - 1) * receiptTime.size)
		// Signed, because reordering can make the last packet the first to arrive.
		span := int32(last.get(b) - receiptTime.get(b))
		v["span_ms"] = milliseconds(float64(span), float64(clockRate))
	}
	return v
}
