package ng

import (
	"hash/crc32"
	"slices"
	"strings"
)

// A flag is a word in the flags list, or a key and one of its values joined by
// a hyphen, in lower case: "rtcp-mux": ["demux"] is "rtcp-mux-demux".

// harmless flags, by their first words, ask for what the relay does anyway, only give
// information, or have no effect in rtpengine either.
var harmless = []string{
	"replace-origin", "replace-session-connection", "force", "auto-bridge", "debug", "debugging",
	"ice-default", "ice-lite", "ice-trickle", "ice-ice2", "trickle-ice", "dtls-fingerprint", "no-tls-id", "bundle",
	"sdes-pad", "pad-crypto", "sdes-static", "sdes-lifetime", "sdes-encrypted", "sdes-authenticated", "recrypt",
	"port-latching", "no-port-latching", "endpoint-learning", "unidirectional", "original-sendrecv", "full-rtcp-attribute",
	"symmetric-codecs", "asymmetric-codecs", "allow-asymmetric-codecs", "reorder-codecs", "allow-transcoding",
	"tos-184", "no-jitter-buffer", "no-passthrough", "no-redis-update", "reset", "new-branch", "provisional",
	"sip-message-type", "supports", "metadata", "to-tag", "directional", "to-label", "set-label", "all",
}

// lacking lists, by their first words, the flags and commands for what the relay does not do.
var lacking = []struct {
	feature feature
	words   []string
}{
	{transcoding, []string{
		"transcode", "codec", "always-transcode", "force-transcoding", "ptime", "reverse-ptime", "repacketize", "t.38", "t38",
	}},
	{"recording", []string{"record-call", "start-recording", "stop-recording", "pause-recording", "recording", "output"}},
	{"DTMF injection", []string{"inject-dtmf", "play-dtmf"}},
	{"copying media", []string{"start-forwarding", "stop-forwarding", "publish", "subscribe", "unsubscribe", "siprec"}},
	{"playing media", []string{"play", "stop-media", "audio-player", "early-media", "media-echo", "moh"}},
	{"blocking media", []string{"block", "unblock", "silence", "unsilence", "drop-traffic", "dtmf-security"}},
	{"SRTP without encryption or authentication", []string{"sdes-unencrypted", "sdes-unauthenticated"}},
}

// negations are the values that turn a feature off.
var negations = []string{"no", "off", "false", "0", "none", "stop", "disable", "disabled", "default"}

// setFlags takes the flags that one key holds.
func (c *command) setFlags(key string, values []string) {
	for _, text := range values {
		if key != "flags" {
			text = key[:min(len(key), maxKeys)] + "-" + text
		}
		switch flag := normal(text); {
		case flag == "fatal":
			c.fatal = true
		case flag == "loop-protect":
			c.loopProtect = true
		case flag == "supports-load-limit":
			c.takesLoadLimit = true
		case flag == "fragment":
			c.fragment = true
		// Scripts pass one string of flags to every command.
		case c.carriesSDP():
			c.setMediaFlag(flag, text)
		}
	}
}

// setMediaFlag takes a flag of an offer or answer. text is the flag as it was written.
func (c *command) setMediaFlag(flag, text string) {
	// Some flags are for both: codec-transcode also keeps its codec from being stripped.
	known := c.options.set(flag)
	if c.edits.set(flag, text, c.verb) {
		known, c.options.Edits = true, crc32.Update(c.options.Edits, crc32.IEEETable, []byte(text))
	}
	switch {
	case asksToTranscode(flag):
		c.skip(transcoding, text)
	case known || flag == "" || startsWithAny(flag, harmless):
	case !slices.Contains(negations, flag[strings.LastIndex(flag, "-")+1:]):
		c.skip(featureOf(flag), text)
	}
}

func asksToTranscode(flag string) bool {
	return startsWithAny(flag, []string{"transcode", "codec-transcode", "codec-consume"})
}

func startsWithAny(flag string, words []string) bool {
	return slices.ContainsFunc(words, func(word string) bool {
		rest, found := strings.CutPrefix(flag, word)
		return found && (rest == "" || rest[0] == '-')
	})
}

func featureOf(flag string) feature {
	for _, l := range lacking {
		if startsWithAny(flag, l.words) {
			return l.feature
		}
	}
	return unknownFlag
}
