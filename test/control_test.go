//go:build linux

package test

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/xrsbc/xrsbc/internal/bencode"
	"github.com/xrsbc/xrsbc/internal/phone"
)

// A proxyCall is a call that the test makes through the ng port, as a proxy would.
type proxyCall struct {
	host    host
	control netip.AddrPort
	id      string
}

func (s *station) proxyCall(id string) proxyCall { return proxyCall{s.host, s.control, id} }

// command sends one until it is answered, and fails unless the result is "ok" or "pong".
func (p proxyCall) command(ctx context.Context, verb string, keys bencode.Dict) (bencode.Dict, error) {
	conn, err := p.host.listenUDP(netip.AddrPortFrom(loopback.addr, 0))
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	keys["command"], keys["call-id"], keys["from-tag"] = verb, p.id, cmp.Or[any](keys["from-tag"], "caller")
	cookie, buffer := rand.Text()+" ", make([]byte, 1<<16)
	for ctx.Err() == nil {
		// An error in either shows as a reply that never comes.
		_, _ = conn.WriteTo(bencode.Append([]byte(cookie), keys), net.UDPAddrFromAddrPort(p.control))
		_ = conn.SetReadDeadline(time.Now().Add(500 * time.Millisecond))
		n, _ := conn.Read(buffer)
		text, ours := strings.CutPrefix(string(buffer[:max(n, 0)]), cookie)
		if !ours {
			continue
		}
		value, err := bencode.Decode(text)
		reply, _ := value.(bencode.Dict)
		if err != nil || reply["result"] != "ok" && reply["result"] != "pong" || reply["warning"] != nil {
			return nil, fmt.Errorf("%s gave %s", verb, text)
		}
		return reply, nil
	}
	return nil, fmt.Errorf("%s: %w", verb, ctx.Err())
}

func (p proxyCall) connect(ctx context.Context, c *conversation) error {
	pass := func(verb string, from, to *phone.Media, keys bencode.Dict) error {
		keys["sdp"] = string(from.SDP())
		reply, err := p.command(ctx, verb, keys)
		if err != nil {
			return err
		}
		return to.SetRemote([]byte(reply["sdp"].(string)))
	}
	if err := pass("offer", c.callerMedia, c.calleeMedia, bencode.Dict{}); err != nil {
		return err
	}
	return pass("answer", c.calleeMedia, c.callerMedia, bencode.Dict{"to-tag": "callee", "SIP-code": "200"})
}

func (p proxyCall) hangUp(ctx context.Context) error {
	_, err := p.command(ctx, "delete", bencode.Dict{})
	return err
}
