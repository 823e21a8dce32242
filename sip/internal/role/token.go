package role

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/netip"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
	"github.com/xrsbc/xrsbc/sip/internal/stack"
	"github.com/xrsbc/xrsbc/sip/internal/transport"
	"github.com/xrsbc/xrsbc/sip/internal/trunk"
)

// A proxy keeps no state for registrations and subscriptions. The way to the
// peer travels in its Path or Record-Route entry as a signed token (RFC 5626 §5.2).
const (
	flowParam     = "flow"
	signatureSize = 16
)

// passage is the way to one peer.
type passage struct {
	trunk *trunk.Trunk
	flow  transport.Flow
}

// token returns the text with which the trunk holder can send requests along a passage.
func (p proxy) token(along passage, holder *trunk.Trunk) string {
	f := along.flow
	claim := []byte(strings.Join([]string{holder.Name, along.trunk.Name, f.Protocol.String(), f.Local.String(), f.Remote.String(), f.Name}, "\x00"))
	return base64.RawURLEncoding.EncodeToString(append(p.sign(claim), claim...))
}

func (p proxy) sign(claim []byte) []byte {
	mac := hmac.New(sha256.New, p.key)
	mac.Write(claim)
	return mac.Sum(nil)[:signatureSize]
}

// redeem returns where the token among params leads, if it is ours and its holder sent the request.
func (p proxy) redeem(params sipmsg.Params, in *stack.Incoming) (trunk.Destination, bool) {
	text, _ := params.Get(flowParam)
	token, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || len(token) < signatureSize || !hmac.Equal(token[:signatureSize], p.sign(token[signatureSize:])) {
		return trunk.Destination{}, false
	}
	// The signature vouches for the form of each field.
	fields := strings.Split(string(token[signatureSize:]), "\x00")
	holder, to := in.Routing.Named(fields[0]), in.Routing.Named(fields[1])
	if holder == nil || to == nil || !in.Routing.Owns(holder, in.Source) {
		return trunk.Destination{}, false
	}
	flow := transport.Flow{Name: fields[5]}
	_ = flow.Protocol.UnmarshalText([]byte(fields[2]))
	flow.Local, _ = netip.ParseAddrPort(fields[3])
	flow.Remote, _ = netip.ParseAddrPort(fields[4])
	uri, _ := sipmsg.ParseURI(in.Request.URI)
	return trunk.Destination{Trunk: to, URI: uri, Hops: []trunk.Hop{{Flow: flow}}}, true
}
