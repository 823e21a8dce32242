package xr

import "slices"

// Block 3, packet receipt times (RFC 3611 §4.3).
var receiptTimes = kind{
	token:   "pkt-rcpt-times",
	size:    perPacketSize,
	decode:  decodeReceiptTimes,
	make:    makeReceiptTimes,
	thinned: true,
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

// A block cannot say that a packet is missing, so each unbroken run has its own.
func makeReceiptTimes(o order) []Block {
	if o.Interval.ClockRate == 0 {
		return nil
	}
	return o.thin(func(packets []traced) (blocks []Block) {
		for len(packets) > 0 {
			n := slices.IndexFunc(packets, func(p traced) bool { return !p.Received })
			if n < 0 {
				return append(blocks, o.receiptTimesBlock(packets))
			}
			if n > 0 {
				blocks = append(blocks, o.receiptTimesBlock(packets[:n]))
			}
			packets = packets[n+1:]
		}
		return blocks
	})
}

func (o order) receiptTimesBlock(run []traced) Block {
	b := o.block(noScope, len(run)*receiptTime.size)
	putRange(b, run[0].sequence, run[len(run)-1].sequence)
	for i, p := range run {
		receiptTime.plus(i*receiptTime.size).set(b, uint64(p.Receipt))
	}
	return b
}
