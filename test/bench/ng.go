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
	request := bencode.Dict{"command": "offer", "call-id": callID(caller), "from-tag": "a", "ICE": "remove", "DTLS": "off"}
	for _, p := range []*phone{caller, caller.peer} {
		request["sdp"] = p.describe()
		p.peer.learn(c.command(ctx, request))
		request["command"], request["to-tag"] = "answer", "b"
	}
}

func (c *ngClient) hangUp(ctx context.Context, caller *phone) {
	c.command(ctx, bencode.Dict{"command": "delete", "call-id": callID(caller), "from-tag": "a"})
}
