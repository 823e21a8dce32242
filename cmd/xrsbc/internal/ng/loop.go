package ng

import (
	"strings"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/sdpline"
)

// unlessLooped handles an offer or answer. Under loop-protect it marks the SDP that it
// returns, and leaves marked SDP alone, so that a call that spirals is relayed once.
func (o *owner) unlessLooped(cmd *command, handle func(*command) (bencode.Dict, error)) (bencode.Dict, error) {
	if !cmd.loopProtect {
		return handle(cmd)
	}
	if c := o.find(cmd); c != nil && strings.Contains(cmd.sdp, c.mark()) {
		return bencode.Dict{"sdp": cmd.sdp}, nil
	}
	values, err := handle(cmd)
	if sdp, ok := values["sdp"].(string); ok && err == nil {
		values["sdp"] = sdpline.WithSessionLine(sdp, o.find(cmd).mark())
	}
	return values, err
}

// mark is an SDP attribute that outlasts a restart, and that no other call or node has.
func (c *call) mark() string { return "a=xrsbc:" + c.id }
