package xr

// Block 31, concealed seconds (RFC 7294 §4). Only what plays the audio can make it.
var concealedSeconds = kind{
	token:      "conc-sec",
	size:       20,
	source:     ssrc,
	companions: withInfo,
	refused:    []scope{noScope, sampled},
	decode:     decodeConcealedSeconds,
}

var (
	secondsUnimpaired = u32(8)
	secondsConcealed  = u32(12) // the severe ones included
	secondsSevere     = u16(16)
	secondsThreshold  = u8(19) // 0:8 fraction of a second
)

func decodeConcealedSeconds(b Block, _ uint32) values {
	return values{
		"scope":                      scopeName(b),
		"concealment":                concealmentName(b),
		"unimpaired_seconds":         secondsUnimpaired.count(b),
		"concealed_seconds":          secondsConcealed.count(b),
		"severely_concealed_seconds": secondsSevere.count(b),
		"severe_threshold_percent":   secondsThreshold.percent(b, 1<<8),
	}
}
