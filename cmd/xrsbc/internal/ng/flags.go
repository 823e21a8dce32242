package ng

import (
	"fmt"
	"slices"
	"strings"
)

// A flag is a word in the flags list, or a key and one of its values joined by
// a hyphen, in lower case: "rtcp-mux": ["demux"] is "rtcp-mux-demux".

// harmless flags ask for what the relay does anyway, or only give information.
var harmless = []string{
	"replace-origin", "replace-session-connection", "ice-remove", "ice-default", "reject-ice", "no-ice",
	"port-latching", "original-sendrecv", "unidirectional", "sdes-pad", "pad-crypto",
	"dtls-off", "dtls-no", "dtls-disable", "dtls-disabled", "record-call-no", "record-call-off",
	"generate-rtcp-off", "t.38-stop", "t38-stop", "drop-traffic-stop", "ice-lite-off",
	"sip-message-type", "supports", "metadata", "delete-delay", "to-tag", "directional",
}

// unsupported lists, by their first words, the flags and commands that would
// leave a call wrong if they were ignored.
var unsupported = []struct {
	feature string
	words   []string
}{
	{"transcoding", []string{"transcode", "codec-transcode", "always-transcode", "ptime", "repacketize", "t.38", "t38"}},
	{"changing the codec list", []string{"codec", "single-codec"}},
	{"recording", []string{"record-call", "start-recording", "stop-recording", "pause-recording"}},
	{"copying media", []string{"start-forwarding", "stop-forwarding", "publish", "subscribe", "unsubscribe"}},
	{"DTLS termination", []string{"dtls", "transport-protocol-udp/tls/rtp/savp", "transport-protocol-udp/tls/rtp/savpf"}},
	{"ICE", []string{"ice", "trickle-ice", "fragment"}},
	{"playing media", []string{"play", "stop-media", "audio-player", "inject-dtmf", "media-echo"}},
	{"blocking media", []string{"block", "unblock", "silence", "unsilence", "drop-traffic", "dtmf-security"}},
	{"opportunistic SRTP", []string{"osrtp"}},
	{"choosing SDES suites or parameters", []string{"sdes-no", "sdes-only", "sdes-unencrypted", "sdes-unauthenticated"}},
	{"overriding the media address", []string{"media-address", "media-handover"}},
	{"editing SDP attributes", []string{"sdp-attr", "sdp-media-remove"}},
	{"leaving flags for the relay to parse", []string{"rtpp-flags", "template"}},
}

// setFlags takes the flags that one key holds.
func (c *command) setFlags(key string, values []string) error {
	for _, value := range values {
		flag := normal(value)
		if key != "flags" {
			flag = key[:min(len(key), maxText)] + "-" + flag
		} else if strings.HasPrefix(flag, "rtp/") || strings.HasPrefix(flag, "udp/tls/rtp/") {
			flag = "transport-protocol-" + flag
		}
		switch {
		case flag == "fatal":
			c.fatal = true
		case flag == "loop-protect":
			c.loopProtect = true
		case flag == "supports-load-limit":
			c.takesLoadLimit = true
		// Scripts pass one string of flags to every command, and a delete must not fail by it.
		case c.verb != verbOffer && c.verb != verbAnswer:
		case c.options.set(flag) || startsWithAny(flag, harmless):
		default:
			if err := refusal(flag); err != nil {
				return err
			}
			c.ignored = append(c.ignored, flag)
		}
	}
	return nil
}

func startsWithAny(flag string, words []string) bool {
	return slices.ContainsFunc(words, func(word string) bool {
		rest, found := strings.CutPrefix(flag, word)
		return found && (rest == "" || rest[0] == '-')
	})
}

func refusal(flag string) error {
	for _, u := range unsupported {
		if startsWithAny(flag, u.words) {
			return fmt.Errorf("xrsbc does not support %s (%.64q)", u.feature, flag)
		}
	}
	return nil
}

func unsupportedCommand(name string) error {
	if err := refusal(normal(name)); err != nil {
		return err
	}
	return fmt.Errorf("xrsbc does not support the command %.64q", name)
}
