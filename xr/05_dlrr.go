package xr

// Block 5, delay since the last receiver report (RFC 3611 §4.5).
var dlrr = kind{
	token:    "rcvr-rtt",
	size:     headerSize,
	noSource: true,
	valid:    func(b Block) bool { return (len(b)-headerSize)%replySize == 0 },
	decode:   decodeDLRR,
}

// The first of a list of sub-blocks.
var (
	replySSRC  = u32(4)
	replyLast  = u32(8)
	replyDelay = u32(12)
)

const (
	replySize = 12
	// maxReplies is as many as the length field can count.
	maxReplies = 1 << 16 / (replySize / 4)
)

// Reply is one sub-block of a block 5: the answer to one party's block 4.
type Reply struct {
	// SSRC is that of the party that sent the block 4.
	SSRC uint32
	// LastRR is what [Block.ReferenceTime] gave for it; 0 if none has come.
	LastRR uint32
	// Delay is the time since it came, in 1/65536 s.
	Delay uint32
}

// NewDLRR returns a block 5 that holds the replies, or the first 21,845 of them.
func NewDLRR(replies ...Reply) Block {
	replies = replies[:min(len(replies), maxReplies)]
	b := newBlock(TypeDLRR, headerSize+len(replies)*replySize)
	for i, r := range replies {
		at := i * replySize
		replySSRC.plus(at).set(b, uint64(r.SSRC))
		replyLast.plus(at).set(b, uint64(r.LastRR))
		replyDelay.plus(at).set(b, uint64(r.Delay))
	}
	return b
}

// Replies returns the sub-blocks of a block 5, or nil for any other block.
func (b Block) Replies() []Reply {
	if !b.is(TypeDLRR) {
		return nil
	}
	var replies []Reply
	for at := 0; headerSize+at+replySize <= len(b); at += replySize {
		replies = append(replies, Reply{
			SSRC:   uint32(replySSRC.plus(at).get(b)),
			LastRR: uint32(replyLast.plus(at).get(b)),
			Delay:  uint32(replyDelay.plus(at).get(b)),
		})
	}
	return replies
}

func decodeDLRR(b Block, _ uint32) values {
	replies := int64(len(b)-headerSize) / replySize
	v := values{"replies": replies, "reply_delay_ms": nil}
	if replies > 0 && replyLast.isSet(b) {
		v["reply_delay_ms"] = replyDelay.ms(b, shortTimeUnits)
	}
	return v
}
