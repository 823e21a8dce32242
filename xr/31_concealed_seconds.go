package xr

// Block 31, concealed seconds (RFC 7294 §4). Only what plays the audio can make it.
var concealedSeconds = kind{
	token:      "conc-sec",
	size:       20,
	companions: withInfo,
	refused:    []scope{noScope, sampled},
	decode:     decodeConcealedSeconds,
}

func decodeConcealedSeconds(b Block, _ uint32) values {
	return values{
		"scope":                      scopeName(b),
		"concealment":                concealmentName(b),
		"unimpaired_seconds":         u32(8).count(b),
		"concealed_seconds":          u32(12).count(b), // the severe ones included
		"severely_concealed_seconds": u16(16).count(b),
		"severe_threshold_percent":   u8(19).percent(b, 1<<8), // 0:8 fraction of a second
	}
}
