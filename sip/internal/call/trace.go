package call

import (
	"time"

	"github.com/xrsbc/xrsbc/internal/trace"
	"github.com/xrsbc/xrsbc/mediarelay"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
)

// Packet describes, for a trace, a message that crosses a flow now.
func Packet(data []byte, f transport.Flow, sent bool) trace.Packet {
	return trace.Packet{Time: time.Now(), Kind: trace.Kind(f.Protocol), Sent: sent, Local: f.Local, Remote: f.Remote, Data: data}
}

func (c *Call) tracedDialog() trace.Dialog {
	return trace.Dialog{CallIDs: [2]string{c.keys[caller].callID, c.keys[callee].callID}, CallerTag: c.keys[caller].tag}
}

func (c *Call) traceRTCP(d mediarelay.RTCP) {
	c.tape.AddRTCP(trace.OfRTCP(d.At, d.Source, d.Destination, d.Data, d.Injected, d.Side == callee))
	if c.env.OnRTCP != nil {
		c.env.OnRTCP(c, d)
	}
}
