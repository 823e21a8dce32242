//go:build linux

package main

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
)

// ngClient controls a relay as a SIP proxy would.
type ngClient struct {
	conn   net.Conn
	cookie int
	buffer [1 << 16]byte
}

func (t *trial) dialNG() *ngClient {
	return &ngClient{conn: must(t.load.dial(t.ctx, "udp", fmt.Sprintf("%s:%d", relayIP, ngPort)))}
}

// command returns the reply's SDP, if any. Until there is a reply it asks again each second.
func (c *ngClient) command(ctx context.Context, request bencode.Dict) (sdp string) {
	c.cookie++
	cookie := fmt.Sprintf("%d ", c.cookie)
	await(ctx, func() error {
		if _, err := c.conn.Write(bencode.Append([]byte(cookie), request)); err != nil {
			return err
		}
		check(c.conn.SetReadDeadline(time.Now().Add(time.Second)))
		for {
			n, err := c.conn.Read(c.buffer[:])
			if err != nil {
				return err
			}
			body, ours := strings.CutPrefix(string(c.buffer[:n]), cookie)
			if !ours {
				continue
			}
			value, _ := bencode.Decode(body) // What cannot be read has no result.
			reply, _ := value.(bencode.Dict)
			if reply["result"] != "ok" {
				failf("the reply to %s is %.200s", request["command"], body)
			}
			sdp, _ = reply["sdp"].(string)
			return nil
		}
	})
	check(ctx.Err())
	return sdp
}

func callID(caller *phone) string { return fmt.Sprintf("bench-%d", caller.index) }

// connect passes each phone's SDP through the relay to the other.
func (c *ngClient) connect(ctx context.Context, caller *phone) {
	callee := caller.peer
	offer := bencode.Dict{"command": "offer", "call-id": callID(caller), "from-tag": "a", "ICE": "remove", "sdp": caller.describe()}
	if _, ok := caller.keys.(*dtlsKeys); ok {
		offer["transport-protocol"], offer["rtcp-mux"] = "RTP/AVP", []any{"demux"}
	} else {
		offer["DTLS"] = "off"
	}
	callee.learn(c.command(ctx, offer))
	caller.learn(c.command(ctx, bencode.Dict{
		"command": "answer", "call-id": callID(caller), "from-tag": "a", "to-tag": "b", "ICE": "remove", "sdp": callee.describe(),
	}))
}

func (c *ngClient) hangUp(ctx context.Context, caller *phone) {
	c.command(ctx, bencode.Dict{"command": "delete", "call-id": callID(caller), "from-tag": "a", "delete-delay": "0"})
}
