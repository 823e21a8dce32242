package ng

import (
	"cmp"
	"net/netip"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/sdpline"
)

// unlessLooped handles an offer or answer. Under loop-protect it marks the SDP that it
// returns, and leaves marked SDP alone, so that a call that spirals is relayed once.
func (o *owner) unlessLooped(cmd *command) (bencode.Dict, error) {
	if !cmd.loopProtect {
		return o.exchange(cmd)
	}
	if c := o.find(cmd); c != nil && strings.Contains(cmd.sdp, c.mark()) {
		return bencode.Dict{"sdp": cmd.sdp}, nil
	}
	values, err := o.exchange(cmd)
	if sdp, ok := values["sdp"].(string); ok && err == nil {
		values["sdp"] = sdpline.WithSessionLine(sdp, o.find(cmd).mark())
	}
	return values, err
}

// mark is an SDP attribute that outlasts a restart, and that no other call or node has.
func (c *call) mark() string { return "a=xrsbc:" + c.id }

// isOwn reports whether a command's SDP is what its branch has just returned, as when
// two proxies share a node. Rewritten again, it would have the relay send to itself.
func (c *call) isOwn(cmd *command) bool {
	b := c.answered(cmd)
	if cmd.verb == verbOffer {
		b = c.offered(cmd)
	}
	if b == nil {
		return false
	}
	given := b.Peers[c.sender(cmd).Other()].Given
	return given.IsValid() && given == endpointOf(cmd.sdp)
}

// endpointOf returns the address and port of the first line of SDP that is relayed, if any.
func endpointOf(sdp string) netip.AddrPort {
	var session, own netip.Addr
	var port uint64
	inMedia := false
	for line := range strings.Lines(sdp) {
		kind, value, _ := strings.Cut(line, "=")
		if kind != "m" && kind != "c" {
			continue
		}
		if kind == "m" && port != 0 {
			break
		}
		inMedia = inMedia || kind == "m"
		switch fields := strings.Fields(value); {
		case len(fields) < 3:
		case kind == "m" && !strings.HasPrefix(fields[2], "TCP"):
			port, _ = strconv.ParseUint(fields[1], 10, 16)
		case kind == "c" && !inMedia:
			session, _ = netip.ParseAddr(fields[2])
		case kind == "c" && port != 0:
			own, _ = netip.ParseAddr(fields[2])
		}
	}
	if port == 0 {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(cmp.Or(own, session), uint16(port))
}
