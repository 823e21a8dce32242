package forward

import (
	"context"
	"log/slog"
	"net/netip"
)

var channelNames = [...]string{rtpChannel: "rtp", rtcpChannel: "rtcp"}

// grounds says why a source of each trust is taken for the peer.
var grounds = map[trust]string{
	unnamedHost:    "the SDP's address is private, and this source sends RTP",
	formerSource:   "it was the source before the SDP changed",
	anyHost:        "the trunk latches on any source",
	signallingHost: "it is on the host of the signalling",
	sdpHost:        "it is on the host in the SDP",
	exactMatch:     "it is the address in the SDP",
}

// debug logs a decision about the source of a channel, if that level is on. The caller holds link.mu.
func (g *leg) debug(message string, c channel, source netip.AddrPort, why string) {
	if log := g.link.forwarder.log; log.Enabled(context.Background(), slog.LevelDebug) {
		log.Debug(message, "id", g.link.call, "leg", g.side.Role(), "channel", channelNames[c],
			"source", source.String(), "sdp", g.latches[c].signalled.String(), "reason", why)
	}
}
