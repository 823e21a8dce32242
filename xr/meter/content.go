package meter

// Content is what a stream's G.711 audio holds, taken as a whole.
type Content uint8

const (
	// ContentUnknown is for audio that cannot be read, or too little of it.
	ContentUnknown Content = iota
	// ContentSound is speech, music, tones or the faint noise of a room.
	ContentSound
	// ContentSilence is only digital silence, or only comfort noise.
	ContentSilence
	// ContentClipped is sound that is heavily clipped.
	ContentClipped
	// ContentNoise is random bytes, such as SRTP that was not decrypted.
	ContentNoise
)
