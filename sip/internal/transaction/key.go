package transaction

import (
	"net/netip"
	"strconv"
	"strings"

	"github.com/xrsbc/xrsbc/internal/sipmsg"
)

// key identifies a transaction. It includes the peer's IP address, so that no
// one else can answer, acknowledge or cancel it. The port is left out, because
// peers do not always send from the one that they listen on.
type key struct {
	id     string
	method string
	peer   netip.Addr
}

// clientKey follows RFC 3261 §17.1.3.
func clientKey(m *sipmsg.Message, peer netip.Addr) key {
	_, method := m.CSeq()
	return key{m.Branch(), method, peer}
}

// serverKey follows RFC 3261 §17.2.3. Call-ID and the sequence number count even
// with an RFC 3261 branch, so that a peer that reuses branches is not sent the
// response of another call.
func serverKey(req *sipmsg.Message, peer netip.Addr) key {
	via := req.Via()
	branch, _ := via.Params.Get("branch")
	number, _ := req.CSeq()
	id := branch + " " + strings.ToLower(via.Host) + " " + strconv.Itoa(int(via.Port)) +
		" " + req.CallID() + " " + strconv.FormatUint(uint64(number), 10)
	if !strings.HasPrefix(branch, sipmsg.BranchCookie) || branch == sipmsg.BranchCookie {
		// RFC 2543. The To tag is left out: an ACK has one that its INVITE lacked.
		id += " " + req.FromTag() + " " + req.URI
	}
	return key{id, req.Method, peer}
}
