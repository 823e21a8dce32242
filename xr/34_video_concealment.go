package xr

// Block 34, video loss concealment (RFC 7867 §4). It is neither read nor made.
var videoConcealment = kind{
	token:      "video-loss-concealment",
	size:       20,
	companions: withInfo,
	valid:      validVideoConcealment,
}

var videoMethod = u8(1).bits(0x30)

// The method decides the length: frame freeze has one more word than the others.
func validVideoConcealment(b Block) bool {
	const frameFreeze, otherMethod = 2, 3
	method := videoMethod.get(b)
	return method == frameFreeze && len(b) == 24 || method == otherMethod && len(b) == 20
}
